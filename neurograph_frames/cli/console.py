"""Turns errors and warnings into plain lines, and into an exit status."""

import atexit
import codecs
import gc
import io
import sys
import warnings
from collections.abc import Callable
from typing import Any

from anyascii import anyascii

from ..errors import AnalysisWarning, InputError, describe_error, print_error, print_warning
from ..io.termination import unwinding_on_termination

_INTERRUPTED = 130
_IN_ASCII = "ngf-ascii"


def fit_to_terminal() -> None:
    """Spell in ASCII whatever the terminal or log cannot show."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_IN_ASCII)


def run_command(command: Callable[[], int | None]) -> int:
    # By default the collector takes a tenth of a short command, in importing the libraries.
    gc.set_threshold(50_000)
    # And at the end it would search all of them once more.
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    with unwinding_on_termination(), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", AnalysisWarning)
        try:
            return command() or 0
        except (InputError, OSError, MemoryError) as error:
            print_error(describe_error(error))
            return 1
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return _INTERRUPTED


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print_warning(message)


def _spelled_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """A minus sign must not become a question mark."""
    assert isinstance(error, UnicodeEncodeError)
    return anyascii(error.object[error.start : error.end]), error.end


codecs.register_error(_IN_ASCII, _spelled_in_ascii)
