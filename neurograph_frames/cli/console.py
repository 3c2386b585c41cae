"""Turns errors and warnings into plain lines, and into an exit status."""

import atexit
import gc
import sys
import warnings
from collections.abc import Callable
from typing import Any

from ..errors import AnalysisWarning, InputError, describe_error, print_error, print_warning
from ..io.termination import unwinding_on_termination

_INTERRUPTED = 130


def run_command(command: Callable[[], int | None]) -> int:
    # By default the collector takes a sixth of the time spent importing the libraries.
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
