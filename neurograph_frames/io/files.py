"""Opening files so that errors name them, and writing files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from isal import igzip

from ..errors import InputError
from .foreign import foreign_format

PathLike = str | os.PathLike[str]

PARTIAL_PREFIX = ".ngf-partial-"
MOST_COMPRESSION = 1032
"""Deflate cannot pack data tighter than this, which bounds what a header may claim."""

_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


@contextmanager
def naming_file(name: PathLike) -> Iterator[None]:
    """Put a file's name before any ``InputError`` raised inside."""
    try:
        yield
    except InputError as error:
        if error.message.startswith(f"{name}: "):
            raise
        raise InputError(f"{name}: {error.message}") from error


@contextmanager
def reading(path: PathLike, expected: str) -> Iterator[Path]:
    """Check that a file has content, and report a failure to parse it as an ``InputError``."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected the path of {expected.replace('readable', 'a file')}, not"
            f" {type(path).__name__}."
        )
    with naming_file(path):
        try:
            yield _with_content(Path(path))
        except InputError:
            raise
        except PermissionError as error:
            raise InputError("you may not read this file. Check its permissions.") from error
        except MemoryError as error:
            raise InputError(
                "there is not enough memory to read it. Give the job more, or lower --nprocs. If"
                " the file should hold little, it is damaged: copy or create it again."
            ) from error
        except Exception as error:
            # The format libraries each have error classes of their own.
            if not isinstance(error, _DAMAGE) and type(error).__module__ == "builtins":
                raise
            raise InputError(
                foreign_format(Path(path), expected)
                or f"this file is truncated, damaged or not {expected} ({error}). Check that it is"
                " the right file, and copy or create it again."
            ) from error


def require_file(path: PathLike) -> Path:
    with reading(path, "readable") as file:
        return Path(os.path.abspath(file))


def has_content(path: PathLike) -> bool:
    """False for a file that is absent, empty, or in a DataLad dataset and not fetched."""
    try:
        _with_content(Path(path))
    except (InputError, OSError):
        return False
    return True


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


def open_unpacked(path: Path) -> IO[bytes]:
    """A file's content, unpacked if it is gzipped, whatever its name says."""
    return cast(IO[bytes], igzip.open(path, "rb")) if is_gzipped(path) else path.open("rb")


def check_claimed_size(path: Path, n_bytes: int) -> None:
    if n_bytes > path.stat().st_size * (MOST_COMPRESSION if is_gzipped(path) else 1):
        raise InputError(
            f"its header claims {n_bytes:,} bytes, more than the file holds. It is truncated or"
            " damaged: copy or create it again."
        )


@contextmanager
def writing(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose content appears under ``path`` only once it is complete."""
    final = Path(path)
    if not final.parent.is_dir():
        final.parent.mkdir(parents=True, exist_ok=True)
    partial = final.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}")
    try:
        with partial.open("xb") as stream:
            yield stream
        partial.replace(final)
    except BaseException as error:
        partial.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror or str(error), str(final)) from error
        raise


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8, leaving a file that already says the same untouched."""
    final, content = Path(path), text.encode(errors="backslashreplace")
    if not (final.is_file() and final.read_bytes() == content):
        with writing(final) as stream:
            stream.write(content)
    return final


def copy_file(source: Path, target: Path) -> Path:
    with source.open("rb") as content, writing(target) as stream:
        shutil.copyfileobj(content, stream)
    return target


def refuse_overwriting(output: PathLike, inputs: Sequence[PathLike]) -> None:
    if os.path.exists(output) and any(
        os.path.exists(path) and os.path.samefile(output, path) for path in inputs
    ):
        raise InputError(f"{output}: this is an input, and inputs never change. Write elsewhere.")


def _with_content(path: Path) -> Path:
    not_fetched = "its content has not been fetched. Run `datalad get` or `git lfs pull` on it."
    if not path.is_file():
        if path.exists():
            raise InputError("this is not a file. Name the file itself.")
        if path.is_symlink():
            raise InputError(f"this link leads nowhere; in a DataLad dataset {not_fetched}")
        raise InputError("no such file. Check the path.")
    with path.open("rb", buffering=0) as stream:
        start = stream.read(64)
    if not start:
        raise InputError("this file is empty. Copy or create it again.")
    if start.startswith((b"/annex/objects/", b"version https://git-lfs")):
        raise InputError(f"this is only a pointer; {not_fetched}")
    return path


def foreign_file(path: Path) -> InputError:
    return InputError(
        f"{path}: this file is not from an earlier run, and a result needs its name. Move it, or"
        " choose another output folder."
    )
