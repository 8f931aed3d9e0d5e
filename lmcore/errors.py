"""The errors and the warning that lmcore raises. A message gives the cause, then the remedy."""

from __future__ import annotations

import importlib
import warnings
from types import ModuleType


class LMError(Exception):
    """Base of every error that bad input or an unfit machine can cause."""


class FormatError(LMError, ValueError):
    """A file's content is malformed, damaged or cut short."""


class FileError(LMError, OSError):
    """A file cannot be opened, read or written."""


class ConfigError(LMError, ValueError):
    """A config string or an option is wrong."""


class InputError(LMError, ValueError):
    """An argument is of the wrong kind, out of range or past a stated limit."""


class BackendError(LMError, RuntimeError):
    """A backend, device or optional library cannot do the job here."""


class LMWarning(UserWarning):
    """The input was read, but it is odd in a way that may change the result."""


def warn(message: str) -> None:
    warnings.warn(message, LMWarning, stacklevel=3)


def file_error(action: str, path: object, error: OSError) -> FileError:
    """Restate an operating-system error as `cannot <action> <path>: <cause>`."""
    return FileError(f"cannot {action} {path}: {error.strerror or error}")


def install_hint(extra: str) -> str:
    return f'run `pip install ".[{extra}]"` in the lmcore source folder'


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(
            f"{module} cannot be imported ({error}); {install_hint(extra)}"
        ) from None


def shown(text: bytes | str, limit: int = 60) -> str:
    """Users' text, quoted, shortened and free of control characters, for use in a message."""
    if isinstance(text, bytes):
        text = text[: 4 * limit + 4].decode("utf-8", "backslashreplace")
    visible = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return f"'{visible}{'...' if len(text) > limit else ''}'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
