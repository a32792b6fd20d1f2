"""Word a message's remedy for its reader: a caller in Python, or a user of the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)


@contextmanager
def for_command_line() -> Iterator[None]:
    """Within this block, remedies name flags and no Python functions."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def either(*, python: str, command_line: str) -> str:
    """The one of two wordings that the reader can act on."""
    return command_line if _on_command_line.get() else python


def option(name: str, value: str | bool | None = None) -> str:
    """An option that is both a keyword and a flag, such as ``time=False`` and ``--no-time``."""
    flag = name.replace("_", "-")
    if value is None:
        return either(python=f"{name}=", command_line=f"--{flag}")
    spelt = f"--no-{flag}" if value is False else f"--{flag} {value}"
    return either(python=f"{name}={value!r}", command_line=spelt)
