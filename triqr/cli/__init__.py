"""The command line. Results go to standard output, and all else to standard error."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from triqr._core.advice import for_command_line
from triqr.cli.parser import parser

_MISTAKE = 2
"""The exit status after an error in the options, the files or the model."""
_UNCERTIFIED = 3
"""The exit status if the results were written, but the fit is not certified."""
_INTERRUPTED = 130
"""The exit status after Ctrl-C, as a shell reports SIGINT."""
_PIPE_CLOSED = 141
"""The exit status if the reader of standard output has gone, as a shell reports SIGPIPE."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parser().parse_args(arguments)
        with warnings.catch_warnings(), for_command_line():
            warnings.simplefilter("default", UserWarning)
            # The tables' reader gives this warning itself, with the cell.
            warnings.simplefilter("ignore", import_module("triqr._core.codes").CodeWarning)
            warnings.showwarning = _show_warning
            certified = import_module(f"{__name__}.{options.command}").run(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return _MISTAKE
    except MemoryError as error:
        _say(f"error: {str(error) or 'out of memory; use fewer rows, columns or knots'}")
        return _MISTAKE
    except (ValueError, FloatingPointError) as error:
        _say(f"error: {error}")
        return _MISTAKE
    return 0 if certified else _UNCERTIFIED


def _say(text: str) -> None:
    print("triqr:", *text.split(), file=sys.stderr)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    _say(f"warning: {message}")
