"""Writes objects in memory as the files that they stand for, so that both are read in one way."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from ..errors import InputError
from ..spectral.frame import Frame
from .files import write_text
from .frames import save_frame
from .image import Volumes
from .names import sidecar_path, split_extension, split_hemisphere
from .opening import HemispherePair, as_list, file_names, open_image
from .surfaces import Vertices
from .transforms import Step, as_steps

_LPS = np.diag([-1.0, -1, 1, 1])


class Spill(ExitStack):
    """A temporary folder. Each method returns a path as it is, and writes anything else there."""

    def __init__(self) -> None:
        super().__init__()
        self._root: Path | None = None

    def images(self, source: Any) -> list[str]:
        """An image that was loaded keeps its file's name and sidecars, which say much about it."""
        items = as_list(source)
        if all(_is_path(item) for item in items) and not isinstance(source, HemispherePair):
            return [os.fspath(item) for item in items]
        origins, folder = file_names(source), self._new_folder()
        base = folder / (split_extension(origins[0])[0] if origins else "image")
        files = (
            [_written(source, base)]
            if isinstance(source, _SAVED_WHOLE)
            else _rewritten(source, base)
        )
        for ending in (".json", ".tsv") if origins else ():
            if (beside := sidecar_path(origins[0]).with_suffix(ending)).is_file():
                sidecar_path(files[0]).with_suffix(ending).write_bytes(beside.read_bytes())
        return [str(file) for file in files]

    def each_image(self, sources: Any) -> list[str]:
        return [file for source in as_list(sources) for file in self.images(source)]

    def image(self, source: Any) -> str | None:
        return None if source is None else self.images(source)[0]

    def table(self, source: Any, name: str) -> str:
        if _is_path(source):
            return str(os.fspath(source))
        if not isinstance(source, pd.DataFrame | np.ndarray):
            raise InputError(f"{name} must be a path or a DataFrame, not {type(source).__name__}.")
        table = pd.DataFrame(source).rename(
            columns=lambda c: c if isinstance(c, str) else f"column_{c}"
        )
        text = table.to_csv(sep="\t", index=False, na_rep="n/a")
        return str(write_text(self._new_folder() / f"{name}.tsv", text))

    def frame(self, source: Any) -> Any:
        return (
            save_frame(source, self._new_folder() / "frame.json")
            if isinstance(source, Frame)
            else source
        )

    def transforms(self, steps: Any) -> list[Step]:
        return [(item if _is_path(item) else self._itk(item), how) for item, how in as_steps(steps)]

    def _itk(self, matrix: np.ndarray) -> str:
        lps = _LPS @ matrix @ _LPS
        numbers = " ".join(map(str, [*lps[:3, :3].ravel(), *lps[:3, 3]]))
        text = (
            "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
            f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
        )
        return str(write_text(self._new_folder() / "affine.txt", text))

    def _new_folder(self) -> Path:
        self._root = self._root or Path(self.enter_context(tempfile.TemporaryDirectory()))
        return Path(tempfile.mkdtemp(dir=self._root))


_SAVED_WHOLE = nib.Nifti1Image, nib.GiftiImage, nib.Cifti2Image


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _written(image: Any, base: Path) -> Path:
    """With all that its header says, such as the names of its labels."""
    if isinstance(image, nib.GiftiImage):
        ending = split_extension(image.get_filename() or "")[1].removesuffix(".gz") or ".gii"
        (path := Path(f"{base}{ending}")).write_bytes(image.to_bytes())
        return path
    if isinstance(image, nib.Cifti2Image):
        copy: Any = nib.Cifti2Image(image.dataobj, image.header)
    else:
        copy = type(image)(image.dataobj, image.affine, image.header, dtype=np.float64)
        # Stored integers are kept with their scale factor, which tells how exact their zeros are.
        if nib.is_proxy(image.dataobj) and (image.dataobj.slope, image.dataobj.inter) != (1, 0):
            copy = type(image)(image.dataobj.get_unscaled(), image.affine, image.header)
            copy.header.set_slope_inter(image.dataobj.slope, image.dataobj.inter)
    copy.to_filename(f"{base}.nii")
    return Path(f"{base}.nii")


def _rewritten(source: Any, base: Path) -> list[Path]:
    if isinstance(source, pd.DataFrame):
        text = source.to_csv(sep="\t", index=source.index.dtype.kind not in "iu", na_rep="n/a")
        return [write_text(f"{base}.tsv", text)]
    image = open_image(source)
    is_series, extension = image.is_series, None
    if isinstance(image.canvas, Vertices) and image.n_volumes > 1:
        # What was known must be written down, and what was guessed must stay a guess.
        is_series, extension = is_series and not image.is_guess, None if is_series else ".shape.gii"
    if isinstance(image.canvas, Vertices):
        base = base.with_name(split_hemisphere(base.name)[0])
    volumes = Volumes(image.gather(), image.n_volumes, is_series, image.tr, image.volume_names)
    return image.canvas.write(base, volumes, extension)
