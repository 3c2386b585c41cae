"""A participant's own surfaces, medial wall and spheres, from derivatives or from FreeSurfer."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io import templates
from ..io.files import has_content
from ..io.images.surfaces import read_mesh
from ..io.names import HEMISPHERE_WORDS, HEMISPHERES
from ..io.transforms import Step
from .datasets import BidsFile
from .participant import Participant

NATIVE_MESH = "fsnative"

_FSAVERAGE_BY_DENSITY = {"10k": "fsaverage5", "41k": "fsaverage6"}
_BY_VERTICES = {"10242": "10k", "32492": "32k", "40962": "41k", "163842": "164k"}
"""nilearn gives the density as the number of vertices."""
_SURFACES = ("white", "smoothwm", "pial", "midthickness")

_Pair = Mapping[str, Path | None]
"""A file for each hemisphere."""


@dataclass(frozen=True)
class Reconstruction:
    folder: Path
    to_t1w: Step | None
    """From the scanner coordinates of its volumes and surfaces to the pipeline's T1w."""

    def file(self, name: str, hemisphere: str = "") -> Path | None:
        """Such as ``mri/ribbon.mgz``, or ``surf/?h.white`` with ``L`` or ``R``. None if absent."""
        path = self.folder / name.replace("?", hemisphere.lower())
        return path if os.path.lexists(path) else None


def mesh_name(file: BidsFile) -> str:
    space, density = file.entities.get("space", NATIVE_MESH), file.entities.get("den")
    density = _BY_VERTICES.get(density or "", density)
    if space == "fsLR" and density not in (None, "32k", "91k"):
        return f"fsLR {'59k' if density == '170k' else density}"
    if space == "fsaverage" and density not in (None, "164k"):
        return _FSAVERAGE_BY_DENSITY.get(density or "", f"fsaverage {density}")
    return NATIVE_MESH if space in ("T1w", "anat") else space


class OwnSurfaces:
    """Finds arguments of ``surface_graph`` in one mesh, all from one dataset."""

    def __init__(
        self, participant: Participant, run: BidsFile, mesh: str, recon: Reconstruction | None
    ) -> None:
        self._mesh, self._recon = mesh, recon
        files = participant.companions(
            run, lambda f: ".gii" in f.extension and f.datatype == "anat"
        )
        owners = (f.dataset for f in files if f.suffix in _SURFACES and mesh_name(f) == mesh)
        owner = next(owners, None)
        self._files = [file for file in files if file.dataset is owner]

    def surfaces(self) -> dict[str, Any]:
        """White and pial, else midthickness, else nothing."""
        pial = self._pair("pial")
        for inner in self._pair("white"), self._pair("smoothwm"):
            if all(inner.values()) and all(pial.values()):
                return _options(inner) | _options(pial, "_pial")
        middle = self._pair("midthickness")
        return _options(middle) if all(middle.values()) else {}

    def masks(self) -> dict[str, Any]:
        """What shows the cortex without its medial wall; nothing if no file does."""
        masks = self._at_hand(self._pair("mask", "cortex"), self._pair("mask"))
        if self._mesh == NATIVE_MESH:
            # Thickness is 0 on the medial wall.
            masks = masks or self._at_hand(
                "label/?h.cortex.label", self._pair("thickness"), "surf/?h.thickness"
            )
        if masks:
            return _options(masks, "_mask")
        if self._mesh in templates.SURFACE_TEMPLATES:
            with suppress(InputError):
                return _options(
                    {s: templates.cortex_mask(self._mesh, s) for s in HEMISPHERES}, "_mask"
                )
        return {}

    def spheres(self) -> dict[str, Any]:
        """A native mesh's registration, which tells each vertex's mirror image."""
        if self._mesh != NATIVE_MESH:
            return {}
        spheres = self._at_hand(
            self._pair("sphere", "reg", "fsaverage"),
            self._pair("sphere", "reg"),
            "surf/?h.sphere.reg",
            *(self._pair("sphere", desc, "fsLR") for desc in ("reg", "msmsulc")),
        )
        return {"mirror_spheres": [str(spheres[side]) for side in HEMISPHERES]} if spheres else {}

    def _pair(self, suffix: str, desc: str | None = None, mesh: str | None = None) -> _Pair:
        by_side = {
            file.entities.get("hemi"): file.path
            for file in reversed(self._files)
            if (file.suffix, file.entities.get("desc")) == (suffix, desc)
            and mesh_name(file) == (mesh or self._mesh)
        }
        return {side: by_side.get(side) for side in HEMISPHERES}

    def _at_hand(self, *choices: _Pair | str) -> _Pair | None:
        """The first pair, or name in FreeSurfer's folder, that is there and was fetched."""
        for choice in choices:
            pair = self._freesurfer(choice) if isinstance(choice, str) else choice
            is_there = all(file and has_content(file) for file in pair.values())
            if is_there and (pair is choice or self._shares_vertices()):
                return pair
        return None

    def _freesurfer(self, name: str) -> _Pair:
        recon = self._recon
        return {side: recon.file(name, side) if recon else None for side in HEMISPHERES}

    def _shares_vertices(self) -> bool:
        """Another reconstruction of the same head has other vertices, and a label does not say."""
        for name in "surf/?h.white", "surf/?h.sphere.reg":
            if (theirs := self._freesurfer(name)["L"]) and has_content(theirs):
                return _left_count(str(theirs)) == _left_count(self.surfaces()["left"])
        return False


def _left_count(surface: str) -> int:
    return len(read_mesh(surface, "L").coordinates)


def _options(pair: _Pair, ending: str = "") -> dict[str, Any]:
    return {f"{HEMISPHERE_WORDS[side]}{ending}": str(file) for side, file in pair.items()}


def find_reconstruction(participant: Participant, run: BidsFile) -> Reconstruction | None:
    """The one made from the run's anatomy: in ``sourcedata``, beside a legacy tree, or given."""
    transforms = participant.companions(
        run,
        lambda f: (
            (f.suffix, f.extension) == ("xfm", ".txt")
            and (f.entities.get("from"), f.entities.get("to")) == ("fsnative", "T1w")
        ),
    )
    # The pipeline that wrote the transform knows best which reconstruction it belongs to.
    datasets = [*(file.dataset for file in transforms), run.dataset, *participant.datasets]
    roots = [dataset.root for dataset in dict.fromkeys(datasets)]
    places = [root / "sourcedata" / "freesurfer" for root in roots] + roots
    places += [root.with_name("freesurfer") for root in roots if root.name.endswith("prep")]
    for place in places:
        if folder := _subject_folder(place, participant, run):
            return Reconstruction(folder, (str(transforms[0].path), False) if transforms else None)
    return None


def _subject_folder(place: Path, participant: Participant, run: BidsFile) -> Path | None:
    subject = f"sub-{participant.label}"
    of_session = place / f"{subject}_ses-{participant.anatomy_session(run)}"
    folders = [of_session]
    if not participant.has_anatomy_by_session:
        by_session = [path for path in place.glob(f"{subject}_ses-*") if "." not in path.name]
        folders = [place / subject, of_session, *(by_session if len(by_session) == 1 else ())]
    return next((f for f in folders if (f / "mri").is_dir() or (f / "surf").is_dir()), None)
