"""``frame.json``: a frame's kernels, and what was measured with them."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..spectral.frame import Frame
from ..spectral.warp import Warp
from .archive import check_format, format_header
from .files import PathLike, reading
from .text import read_json, write_json


def save_frame(frame: Frame, path: PathLike) -> Path:
    """Save a frame's bands, for ``load_frame`` or the commands' ``--frame``.

    Parameters
    ----------
    frame : Frame
        What to save.
    path : path
        The file, ending in ``.json``.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import neurograph_frames as ngf
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> ngf.save_frame(ngf.meyer_frame(4, lmax=2), folder / "frame.json").name
    'frame.json'
    """
    return write_json(path, frame_content(frame))


def load_frame(path: PathLike) -> Frame:
    """Load the bands that ``save_frame`` or an analysis wrote.

    Parameters
    ----------
    path : path
        A ``frame.json``.

    Returns
    -------
    Frame

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import neurograph_frames as ngf
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> ngf.load_frame(ngf.save_frame(ngf.meyer_frame(4, lmax=2), folder / "frame.json")).n_bands
    4
    """
    content = read_json(path)
    with reading(path, "a frame file"):
        check_format(content, "frame")
        kernels = content["kernels"]
        warp, starts = kernels["warp"], kernels["merge_starts"]
        return Frame(
            prototype=kernels["prototype"],
            n_kernels=_whole(kernels["count"]),
            lmax=float(content["lmax"]),
            shape=float(kernels["shape"]),
            warp=None if warp is None else Warp(**warp),
            merge_starts=None if starts is None else tuple(map(_whole, starts)),
            design=str(content["design"]),
            laplacian=None if content["laplacian"] is None else str(content["laplacian"]),
            energy_fraction=float(content["energy_fraction"]),
        )


def as_frame(frame: Frame | PathLike) -> Frame:
    return frame if isinstance(frame, Frame) else load_frame(frame)


def frame_content(frame: Frame) -> dict[str, Any]:
    return format_header("frame") | {
        "design": frame.design,
        "n_bands": frame.n_bands,
        "energy_fraction": frame.energy_fraction,
        "laplacian": frame.laplacian,
        "lmax": frame.lmax,
        "kernels": {
            "prototype": frame.prototype,
            "count": frame.n_kernels,
            "shape": frame.shape,
            "warp": None if frame.warp is None else asdict(frame.warp),
            "merge_starts": frame.merge_starts,
        },
    }


def _whole(value: Any) -> int:
    if type(value) is not int:
        raise ValueError(f"{value!r} is not a whole number")
    return value
