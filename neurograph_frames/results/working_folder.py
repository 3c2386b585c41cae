"""The folder that a job works in: its own, marked and locked, inside the one that was given."""

import errno
import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError
from ..io.files import PathLike
from ..io.termination import unwinding_on_termination

MARK = ".ngf-working-folder"
_LOCK = ".ngf-lock"


@contextmanager
def working_folder(
    output: Path, kept: PathLike | None, steps: Sequence[str] | None = None
) -> Iterator[Path]:
    """Claim a folder inside ``kept``; or a hidden one in ``output`` that lasts as long as the run.

    Nipype empties the folders of its nodes, so it never gets the user's folder or another job's.
    A second job with the same output is refused, unless it names its ``steps``, as the App's jobs
    do. It then takes the free folder that holds most of them already.
    """
    is_new = not output.exists()
    if kept is None:
        choices: Iterator[Path] = iter([output / ".ngf-job"])
    else:
        name = f"ngf-{hashlib.sha256(os.fsencode(output)).hexdigest()[:10]}"
        choices = _numbered(Path(kept).resolve(), name, steps)
    with unwinding_on_termination(), ExitStack() as held:
        work = next((folder for folder in choices if _claim(folder, held)), None)
        if work is None:
            raise InputError(
                f"{output}: this folder is in use by another job. Wait for it, or choose another."
            )
        try:
            if kept is None:
                # What a killed job leaves here is then nobody else's to read.
                with suppress(OSError):
                    work.chmod(work.stat().st_mode & ~0o077)
                _empty(work)
            yield work
        finally:
            if kept is None:
                _empty(work)
                held.close()
                shutil.rmtree(work, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    output.rmdir()


def _numbered(parent: Path, name: str, steps: Sequence[str] | None) -> Iterator[Path]:
    if steps is None:
        return iter([parent / f"{name}-1"])
    used = sorted(
        sorted(mark.parent for mark in parent.glob(f"{name}-*/{MARK}")),
        key=lambda folder: -sum((folder / step).exists() for step in steps),
    )
    return chain(used, (parent / f"{name}-{number}" for number in count(1)))


def _claim(work: Path, held: ExitStack) -> bool:
    """Mark a folder and lock it, unless another job has. A lock ends with its process."""
    work.mkdir(parents=True, exist_ok=True)
    if any(work.iterdir()) and not (work / MARK).exists():
        raise InputError(
            f"{work}: this folder is not ours, and its name is needed to work in. Move it, or give"
            " another --work-dir."
        )
    (work / MARK).touch()
    try:
        held.enter_context(FileLock(work / _LOCK, blocking=False))
    except Timeout:
        return False
    except OSError as error:
        # NFS without its lock daemon. Jobs with other outputs still stay apart.
        if error.errno != errno.ENOLCK:
            raise
    return True


def _empty(work: Path) -> None:
    """The mark goes last, so that a killed job leaves a folder that is known to be ours."""
    for item in work.iterdir():
        if item.is_dir():
            shutil.rmtree(item, ignore_errors=True)
        elif item.name not in (MARK, _LOCK):
            with suppress(OSError):
                item.unlink()
