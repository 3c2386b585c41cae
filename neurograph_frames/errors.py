"""The one error and the one warning that the package raises about its input."""

import re
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import cast

_FLAG = re.compile(
    r"`[^`]*`|(?<![^\s(])--([a-z][a-z-]*)"
    r"(?: (-?\d+(?:\.\d+)?|auto|none|own|mask|maps|timeseries|pet|mean|numpy|graph)\b)?"
)
_ARGUMENTS = {
    "mem": "memory_mb in limit_resources",
    "nprocs": "threads in limit_resources",
    "flip-unoriented": "flip_unoriented=True",
    "no-flip-unoriented": "flip_unoriented=False",
    "ignore-space": "ignore_space=True",
    "from": "refit",
    "transform": "transforms",
    "inverse-transform": "transforms",
}
_MOST_NAMED = 5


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


_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)
_muted: ContextVar[bool] = ContextVar("muted warnings", default=False)


def warn(*messages: str) -> None:
    """Add messages to the analysis that is running in this thread, or else show them."""
    held = _held.get()
    for message in messages:
        if held is None:
            warnings.warn(message, AnalysisWarning, stacklevel=3)
        elif message not in held:
            held.append(message)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's ``warn`` messages in a list, each once, in place of showing them."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


class _WhileMuted(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _muted.get() and category is not AnalysisWarning


class _MutedWarning(Warning, metaclass=_WhileMuted):
    """As a filter's category, it matches the libraries' warnings in a muted thread alone."""


@contextmanager
def muted_libraries() -> Iterator[None]:
    """Ignore the libraries' warnings in this thread.

    ``warnings.catch_warnings`` would silence other threads too, and can leave them so for good.
    """
    filters, rule = cast(list[object], warnings.filters), ("ignore", None, _MutedWarning, None, 0)
    filters.insert(0, rule)
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
        with suppress(ValueError):
            filters.remove(rule)


def named(names: Iterable[str], noun: str = "person") -> str:
    """Count people or files, and name the first few: ``9 people [a, b, c, d, e and 4 more]``.

    A cohort's report leaves out what stands in such brackets.
    """
    distinct = list(dict.fromkeys(names))
    listed = ", ".join(distinct[:_MOST_NAMED])
    if len(distinct) > _MOST_NAMED:
        listed += f" and {len(distinct) - _MOST_NAMED:,} more"
    if len(distinct) != 1:
        noun = "people" if noun == "person" else f"{noun}s"
    return f"{len(distinct):,} {noun} [{listed}]"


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


def print_paragraphs(paragraphs: Iterable[tuple[str, Iterable[str]]]) -> None:
    for name, sentences in paragraphs:
        print(f"{name}:")
        for sentence in sentences:
            first, *beneath = sentence.replace(" = ", "\0=\0").replace(" %", "\0%").split("\n")
            wrap = partial(textwrap.fill, width=100, break_on_hyphens=False)
            lines = [wrap(f"- {first}", subsequent_indent="  ")]
            lines += [wrap(f"    {line}", subsequent_indent="      ") for line in beneath]
            print("\n".join(lines).replace("\0", " "), flush=True)


def _as_argument(match: re.Match[str]) -> str:
    flag, value = match.groups()
    if flag is None:
        return match[0]
    name = _ARGUMENTS.get(flag, flag.replace("-", "_"))
    return name if value is None else f"{name}={value if value[-1].isdigit() else repr(value)}"
