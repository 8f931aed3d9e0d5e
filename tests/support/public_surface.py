"""What programs can depend on: public names, signatures, commands, hooks and config options.

At a release, run this file with that release installed, and keep what it prints in tests/data.
"""

import dataclasses
import importlib
import inspect
import json

import click

import lmcore
from lmcore import spec

MODULES = [
    "lmcore",
    "lmcore.compat",
    "lmcore.compat.kenlm",
    "lmcore.devices",
    "lmcore.kernel",
    "lmcore.kernel.ops",
    "lmcore.kernel.vectors",
    "lmcore.spec",
    "lmcore.table",
    "lmcore_langid",
    "lmcore_parser",
    "lmcore_phrases",
    "lmcore_regex_pda",
]
_SIMPLE = bool, int, float, str, type(None)


def _default(value):
    if isinstance(value, tuple | list):
        return [_default(item) for item in value]
    return repr(value) if isinstance(value, _SIMPLE) else "some object"


def _signature(function):
    """[name, kind] for each parameter, and its default if it has one."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [_default(p.default)])]
        for p in parameters
    ]


def _described(name, value):
    if not inspect.isclass(value):
        is_function = inspect.isfunction(value)
        yield name, {"parameters": _signature(value)} if is_function else {"value": _default(value)}
        return
    yield name, {"parameters": _signature(value), "bases": [b.__name__ for b in value.__mro__]}
    ours = [base for base in value.__mro__ if base.__module__.startswith("lmcore")]
    members = {member for base in ours for member in vars(base)}
    members |= (
        {f.name for f in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
    )
    for member in sorted(members):
        found = getattr(value, member, None)
        if inspect.isroutine(found) and not inspect.ismethoddescriptor(found):
            if not member.startswith("_") or member in ("__getitem__", "__iter__", "__len__"):
                yield f"{name}.{member}", {"parameters": _signature(found)}
        elif not member.startswith("_"):
            yield f"{name}.{member}", {}


def _commands(name, command):
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    yield name, {"arguments": [[p.nargs, p.required] for p in arguments]}
    for option in command.params:
        if isinstance(option, click.Option):
            about = option.to_info_dict()
            for flag in option.opts + option.secondary_opts:
                yield f"{name} {flag}", {
                    "takes a value": not option.is_flag,
                    "type": about["type"]["name"],
                    "default": _default(about["default"]),
                    "required": option.required,
                    "choices": list(about["type"].get("choices", ())),
                }  # fmt: skip
    if isinstance(command, click.Group):
        context = click.Context(command)
        for member in command.list_commands(context):
            yield from _commands(f"{name} {member}", command.get_command(context, member))


def _root_command():
    try:
        return importlib.import_module("lmcore.cli.group").cli
    except ImportError:
        return importlib.import_module("lmcore.cli.main").cli


def surface():
    found = dict(_commands("$ lmcore", _root_command()))
    for name in MODULES:
        module = importlib.import_module(name)
        for member in module.__all__:
            found.update(_described(f"{name}.{member}", getattr(module, member)))
    for name in vars(spec):
        if name.startswith("lmcore_"):
            found.update(_described(f"hook {name}", getattr(spec, name)))
    for backend in lmcore.backends():
        found[f"backend {backend.name}"] = {}
        for option in backend.options:
            found[f"backend {backend.name}:{option.name}"] = {
                "type": option.type.__name__,
                "default": _default(option.default),
                "range": [option.minimum, option.maximum],
                "choices": list(option.choices),
            }
    return found


if __name__ == "__main__":
    entries = (f"{json.dumps(name)}: {json.dumps(about)}" for name, about in surface().items())
    print("{\n" + ",\n".join(entries) + "\n}")
