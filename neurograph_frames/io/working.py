"""The folder that a job works in: one of our own, inside the one that was given."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from .files import PathLike

MARK = ".ngf-working-folder"


@contextmanager
def working_folder(output: Path, kept: PathLike | None) -> Iterator[Path]:
    """Claim a folder inside ``kept``; or a hidden one in ``output`` that lasts as long as the run.

    Nipype empties the folders of its nodes, so it must never be given a folder of the user's.
    """
    is_new = not output.exists()
    work = output / ".ngf-job" if kept is None else Path(kept).resolve() / "ngf-job"
    _mark(work)
    try:
        yield work
    finally:
        if kept is None:
            shutil.rmtree(work, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                output.rmdir()


def _mark(work: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    if any(work.iterdir()) and not (work / MARK).exists():
        raise InputError(
            f"{work}: this folder is not ours, and its name is needed to work in. Move it, or give"
            " another --work-dir."
        )
    (work / MARK).touch()
