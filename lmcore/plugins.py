"""Find the installed plug-ins, and call one backend's hooks."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any

import pluggy

from lmcore import spec
from lmcore.errors import BackendError, ConfigError, LMError, shown

if TYPE_CHECKING:
    import click

GROUP = "lmcore"


@dataclass(frozen=True)
class BackendInfo:
    """An installed backend, and whether it can run here."""

    name: str
    available: bool
    reason: str | None  # why it cannot, and the remedy
    summary: str = ""
    options: tuple[spec.Option, ...] = ()
    variants: tuple[str, ...] = ()
    devices: tuple[str, ...] = ()
    builds: bool = False  # if not, it only opens another tool's files


class Plugin:
    """One plug-in's hooks. Each has a manager of its own, so that none answers for another."""

    def __init__(self, module: object) -> None:
        self._manager = pluggy.PluginManager(GROUP)
        self._manager.add_hookspecs(spec)
        self._manager.register(module)
        self.hook: Any = self._manager.hook
        self.described: spec.Backend | None = self.hook.lmcore_describe()

    @property
    def backend(self) -> spec.Backend:
        assert self.described is not None
        return self.described

    @property
    def layout(self) -> str:
        return self.backend.layout or self.backend.name

    def implements(self, hook: str) -> bool:
        return bool(getattr(self.hook, hook).get_hookimpls())

    def obstacle(self, options: spec.Options) -> str | None:
        try:
            return self.backend.obstacle(options)
        except Exception as error:  # a plug-in's fault must not hide the others
            return f"its check failed with {error!r}"


@dataclass
class Registry:
    plugins: dict[str, Plugin] = field(default_factory=dict)  # by entry point
    backends: dict[str, Plugin] = field(default_factory=dict)  # by the backend's name
    broken: dict[str, str] = field(default_factory=dict)  # the fault, by entry point

    def add(self, name: str, module: object) -> None:
        plugin = Plugin(module)
        if (backend := plugin.described) is not None:
            if not 1 <= backend.contract <= spec.CONTRACT:
                raise BackendError(
                    f"it needs plug-in contract {backend.contract}, and this lmcore offers "
                    f"{spec.CONTRACT}; upgrade lmcore"
                )
            if not plugin.implements("lmcore_query"):
                raise BackendError("it describes a backend but has no lmcore_query hook")
            if backend.name in self.backends:
                raise BackendError(f"another plug-in has the backend name {backend.name!r}")
            self.backends[backend.name] = plugin
        self.plugins[name] = plugin

    def find(self, name: str) -> Plugin:
        if name in self.backends:
            return self.backends[name]
        if name in self.broken:
            raise BackendError(f"backend {name} cannot run: {self.broken[name]}")
        known = ", ".join(sorted(self.backends)) or "none, as lmcore itself is not installed"
        raise ConfigError(f"unknown backend {shown(name)}; the installed backends are: {known}")

    def commands(self) -> Iterator[click.Command]:
        return self._gathered("lmcore_commands")

    def formats(self) -> dict[str, spec.ExportFormat]:
        return {format.name: format for format in self._gathered("lmcore_formats")}

    def _gathered(self, hook: str) -> Iterator[Any]:
        for name, plugin in self.plugins.items():
            try:
                for items in getattr(plugin.hook, hook)():
                    yield from items
            except Exception as error:
                self.broken[name] = _fault(name, error)


def _fault(name: str, error: Exception) -> str:
    cause = str(error) if isinstance(error, BackendError) else repr(error)
    return f"the plug-in {name} failed to load ({cause}); repair or uninstall it"


@functools.cache
def registry() -> Registry:
    found = Registry()
    for point in metadata.entry_points(group=GROUP):
        try:
            found.add(point.name, point.load())
        except Exception as error:
            found.broken[point.name] = _fault(point.name, error)
    return found


def plugin_packages() -> set[str]:
    """The top-level packages of the installed plug-ins."""
    return {point.module.partition(".")[0] for point in metadata.entry_points(group=GROUP)}


def backends() -> list[BackendInfo]:
    """Every installed backend, by name, with the plug-ins that failed to load.

    Each has a `name`, `available`, the `reason` if it is not, its `options` and its `devices`.
    """
    found = [_info(plugin) for plugin in registry().backends.values()]
    found += [BackendInfo(name, False, fault) for name, fault in registry().broken.items()]
    return sorted(found, key=lambda info: info.name)


def _info(plugin: Plugin) -> BackendInfo:
    backend = plugin.backend
    reason = plugin.obstacle({option.name: option.default for option in backend.options})
    try:
        devices = tuple(backend.devices()) if reason is None else ()
    except LMError as error:
        reason, devices = str(error), ()
    except Exception as error:
        reason, devices = f"listing its devices failed with {error!r}", ()
    about = backend.summary, backend.options, backend.variants, devices
    return BackendInfo(
        backend.name, reason is None, reason, *about, plugin.implements("lmcore_build")
    )
