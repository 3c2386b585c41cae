"""The one error and the one warning that the package raises about its input."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and the remedy."""


class AnalysisWarning(UserWarning):
    """A result was produced, but something about it deserves a look."""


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
        if item.category is not AnalysisWarning:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
        elif str(item.message) not in messages:
            messages.append(str(item.message))


def describe_error(error: BaseException) -> str:
    """One line for the user."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Give the job more, or lower --nprocs."
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return (
            f"{where}{error.strerror or error}. Check free disk space and permissions,"
            " then run again."
        )
    return f"Unexpected {type(error).__name__}: {error}. Please report this, with the crash file."
