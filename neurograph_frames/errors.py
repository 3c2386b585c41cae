"""The one error and the one warning that the package raises about its input."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_FLAG = re.compile(
    r"`[^`]*`|(?<![^\s(])--([a-z][a-z-]*)(?: (-?\d+(?:\.\d+)?|auto|mask|maps|timeseries|pet)\b)?"
)
_ARGUMENTS = {
    "mem": "memory_mb in limit_resources",
    "nprocs": "threads in limit_resources",
    "transform": "transforms",
    "inverse-transform": "transforms",
    "table": "a table",
}


class _Worded(BaseException):
    """A message is written once, with the commands' flags. Python shows the arguments instead."""

    @property
    def message(self) -> str:
        return super().__str__()

    def __str__(self) -> str:
        return _FLAG.sub(_as_argument, self.message)


class InputError(_Worded, ValueError):
    """Raised for input that cannot be used. The message gives the cause and the remedy.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> try:
    ...     ngf.Settings(energy_fraction=2)
    ... except ngf.InputError as error:
    ...     print(error)
    energy_fraction must be above 0 and at most 1, not 2.
    """


class AnalysisWarning(_Worded, UserWarning):
    """Warns that a result was produced, but that something about it deserves a look.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ngf.AnalysisWarning):
    ...     frame = ngf.meyer_frame(3, lmax=2)  # would now stop at any such warning
    """


def warn(message: str) -> None:
    warnings.warn(message, AnalysisWarning, stacklevel=3)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Hold back our warnings; once the block ends, the list has each message once."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AnalysisWarning)
        yield messages
    for item in caught:
        if not isinstance(item.message, AnalysisWarning):
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
        elif item.message.message not in messages:
            messages.append(item.message.message)


def describe_error(error: BaseException) -> str:
    """One line for the user."""
    if isinstance(error, InputError):
        return error.message
    if isinstance(error, MemoryError):
        return "Out of memory. Give the job more, or lower --nprocs."
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return (
            f"{where}{error.strerror or error}. Check free disk space and permissions,"
            " then run again."
        )
    return f"Unexpected {type(error).__name__}: {error}. Please report this, with the crash file."


def print_error(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def print_warning(message: object) -> None:
    print(f"warning: {getattr(message, 'message', message)}", file=sys.stderr)


def _as_argument(found: re.Match[str]) -> str:
    flag, value = found.groups()
    if flag is None:
        return found[0]
    name = _ARGUMENTS.get(flag, flag.replace("-", "_"))
    return name if value is None else f"{name}={value if value[-1].isdigit() else repr(value)}"
