"""For each kind of graph: which form of a run to use, and which anatomy goes with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io import templates
from ..io.names import HEMISPHERE_WORDS, HEMISPHERES, space_label
from ..io.transforms import Step
from .datasets import BidsFile
from .participant import INDIVIDUAL_SPACES, Participant, Variant
from .spaces import QSIPREP_T1W, Spaces

_PREFERRED_SPACES = (templates.CEREBELLUM_SPACE, "MNI152NLin2009cAsym")
_FSAVERAGE_BY_DENSITY = {"10k": "fsaverage5", "41k": "fsaverage6"}


@dataclass(frozen=True)
class AnatomyChoices:
    """What the user said about the graphs."""

    cerebellum_mask: Path | None = None
    cerebellum_labels: Sequence[int] | None = None
    fibres: dict[str, Any] = field(default_factory=dict)
    """Arguments of ``odf_graph``."""
    midline: float | str = "auto"
    wanted_fod: Callable[[BidsFile], bool] = lambda _: True


@dataclass(frozen=True)
class Recipe:
    variant: Variant
    options: dict[str, Any]
    """The graph builder's arguments."""
    transforms: Sequence[Step] = ()
    """From the data to the graph."""
    space: str | None = None
    """Where the results lie, if not in the data's space."""
    warnings: Sequence[str] = ()


class Recipes:
    """Each kind's method yields the ways to analyse one run, best first."""

    def __init__(
        self, participant: Participant, variants: Sequence[Variant], choices: AnatomyChoices
    ) -> None:
        self._participant, self._choices, self._run = participant, choices, variants[0].file
        self._variants = sorted(variants, key=_preference)
        self._spaces = Spaces(participant, self._run)

    def best(self, kind: str) -> Recipe:
        recipe: Recipe | None = next(getattr(self, f"_{kind}")(), None)
        if recipe is None:
            found = ", ".join(map(str, self._variants))
            raise InputError(f"{self._run.path.name} was found in {found}. {_REMEDIES[kind]}")
        return recipe

    def _cerebellum(self) -> Iterator[Recipe]:
        if self._choices.cerebellum_mask is not None:
            yield from self._with_own_mask(self._choices.cerebellum_mask)
            return
        for variant in self._in_form("cifti"):
            yield Recipe(variant, {"mask": str(variant.file.path)} | self._midline(None))
        for variant in self._in_form("volume"):
            space = self._spaces.space_of(variant.file)
            for mask, steps in self._reaching(space, _is_aseg):
                options = {
                    "mask": mask,
                    "like": str(variant.file.path),
                    "transforms": steps,
                    "labels": [8, 47],
                }
                yield Recipe(variant, options | self._midline(space))
        for variant in self._in_form("volume"):
            if variant.space == templates.CEREBELLUM_SPACE:
                yield Recipe(
                    variant,
                    {"mask": str(templates.cerebellum_atlas()), "like": str(variant.file.path)}
                    | self._midline(None),
                )

    def _with_own_mask(self, mask: Path) -> Iterator[Recipe]:
        options = {"mask": str(mask), "labels": self._choices.cerebellum_labels}
        usable = [(v, self._spaces.space_of(v.file)) for v in self._in_form("volume")]
        usable += [(v, templates.CEREBELLUM_SPACE) for v in self._in_form("cifti")]
        spaces = {space for _, space in usable}
        stated = space_label(mask)
        if stated is None and len(spaces := spaces - set(INDIVIDUAL_SPACES) or spaces) > 1:
            raise InputError(
                f"{mask.name} does not name its space, and the data come in"
                f" {' and '.join(sorted(spaces))}."
                " Choose the mask's with --space."
            )
        for variant, space in usable:
            if stated in (space, variant.space) or (stated is None and space in spaces):
                like = {"like": str(variant.file.path)}
                yield Recipe(variant, options | like | self._midline(space))
        for variant in self._in_form("volume"):
            if stated and (
                steps := self._spaces.route(self._spaces.space_of(variant.file), stated)
            ):
                yield Recipe(variant, options | self._midline(stated), steps, stated)

    def _cortex(self) -> Iterator[Recipe]:
        for variant in (*self._in_form("cifti"), *self._in_form("surface")):
            mesh = _mesh_name(variant.file)
            if options := self._own_surfaces(mesh):
                for side, word in HEMISPHERE_WORDS.items():
                    if variant.form == "cifti":
                        options[f"{word}_mask"] = str(variant.file.path)
                    elif mesh == "fsaverage5":
                        options.setdefault(f"{word}_mask", str(templates.fsaverage5_mask(side)))
                yield Recipe(variant, options)
            elif mesh in templates.SURFACE_TEMPLATES:
                for side in HEMISPHERES:
                    templates.surface_files(mesh, side)
                yield Recipe(variant, {"template": mesh})
        native = self._own_surfaces("fsnative")
        routes = [
            (v, self._spaces.route(self._spaces.space_of(v.file), "T1w"))
            for v in self._in_form("volume")
        ]
        yield from (
            Recipe(v, native, space="fsnative") for v, steps in routes if native and steps == []
        )
        yield from (
            Recipe(v, {"template": "fsaverage5"}, space="fsaverage5")
            for v, _ in routes
            if v.space.startswith("MNI152")
        )
        yield from (Recipe(v, native, steps, "fsnative") for v, steps in routes if native and steps)

    def _own_surfaces(self, mesh: str) -> dict[str, Any]:
        """The participant's surfaces in a mesh: white and pial, else midthickness, else nothing."""
        files = self._participant.companions(
            self._run,
            lambda f: ".gii" in f.extension and f.datatype == "anat" and _mesh_name(f) == mesh,
        )
        options: dict[str, Any] = {}
        for side, word in HEMISPHERE_WORDS.items():
            found = {
                f.suffix: str(f.path)
                for f in reversed(files)
                if f.entities.get("hemi") == side and f.entities.get("desc") in (None, "cortex")
            }
            white = found.get("white") or found.get("smoothwm")
            if white and "pial" in found:
                options |= {word: white, f"{word}_pial": found["pial"]}
            elif "midthickness" in found:
                options[word] = found["midthickness"]
            else:
                return {}
            if "mask" in found:
                options[f"{word}_mask"] = found["mask"]
        return options

    def _whitematter(self) -> Iterator[Recipe]:
        fod = self._fod()
        target, warnings = self._spaces.space_of(fod), []
        if target == QSIPREP_T1W and not self._spaces.knows(target):
            target = "T1w"
            warnings.append(
                "The FODs and the functional data were joined by the label T1w alone."
                " QSIPrep before 1.0 gave that label to its ACPC space: if it made these FODs,"
                " pass its output with -d."
            )
        masks = self._reaching(self._spaces.space_of(fod), _shows_white_matter) or self._reaching(
            target, _shows_white_matter
        )
        routes = [
            (v, self._spaces.route(self._spaces.space_of(v.file), target))
            for v in self._in_form("volume")
        ]
        for variant, steps in sorted(
            ((v, steps) for v, steps in routes if steps is not None), key=lambda r: len(r[1])
        ):
            if not masks:
                raise InputError(
                    f"No aseg or label-WM_probseg image can be brought to {fod.path.name}. Pass"
                    " QSIPrep's output with -d."
                )
            options = {
                "mask": masks[0][0],
                "transforms": masks[0][1],
                "odf": str(fod.path),
            }
            options |= self._choices.fibres | self._midline(target)
            yield Recipe(variant, options, steps, fod.entities.get("space", "T1w"), warnings)

    def _fod(self) -> BidsFile:
        found = self._participant.companions(
            self._run, lambda f: _is_fod(f) and self._choices.wanted_fod(f)
        )
        if not found:
            raise InputError(
                "No white-matter FOD (param-fod_label-WM_dwimap) was found in this"
                " session or a single other one. Run QSIRecon with an MRtrix --recon-spec,"
                " and pass its output with -d."
            )
        rivals = [
            file for file in found if file.entities.get("ses") == found[0].entities.get("ses")
        ]
        if len(rivals) > 1:
            raise InputError(
                f"Several FODs fit: {', '.join(file.uri for file in rivals)}."
                " Pass one reconstruction"
                ' with -d, or choose under "fod" in --bids-filter-file.'
            )
        return found[0]

    def _midline(self, space: str | None) -> dict[str, Any]:
        """In a space of the participant's own, x = 0 is wherever the scanner's centre was."""
        is_off_centre = space in INDIVIDUAL_SPACES and space != "ACPC"
        chosen = self._choices.midline
        return {"midline": "mask" if chosen == "auto" and is_off_centre else chosen}

    def _in_form(self, form: str) -> list[Variant]:
        return [variant for variant in self._variants if variant.form == form]

    def _reaching(
        self, space: str, wanted: Callable[[BidsFile], bool]
    ) -> list[tuple[str, list[Step]]]:
        """Images that can be brought to a space, with the transforms; the fewest first."""
        files = self._participant.companions(
            self._run, lambda file: file.is_volume and wanted(file)
        )
        routes = [
            (str(file.path), self._spaces.route(self._spaces.space_of(file), space))
            for file in files
        ]
        return sorted(
            ((path, steps) for path, steps in routes if steps is not None), key=lambda r: len(r[1])
        )


_REMEDIES = {
    "cerebellum": (
        "A cerebellum graph needs CIFTI (fMRIPrep's --cifti-output), an aseg (its FreeSurfer step),"
        " --output-spaces MNI152NLin6Asym, or --cerebellum-mask in the data's space."
    ),
    "cortex": (
        "A cortex graph needs CIFTI (fMRIPrep's --cifti-output), --output-spaces fsaverage5 or an"
        " MNI152 space, or the participant's surfaces (its FreeSurfer step)."
    ),
    "whitematter": (
        "No transform on disk leads from a volume of it to the FOD's space. Pass QSIPrep's output"
        " with -d, and run fMRIPrep with --output-spaces T1w."
    ),
}


def _preference(variant: Variant) -> tuple[Any, ...]:
    """Shared spaces first, for group images; 2 mm and coarse meshes before finer ones."""
    space, entities = variant.space, variant.entities
    rank = _PREFERRED_SPACES.index(space) if space in _PREFERRED_SPACES else len(_PREFERRED_SPACES)
    is_fine = (
        entities.get("res", "2").lstrip("0") != "2"
        or space == "fsaverage"
        or entities.get("den") == "170k"
    )
    return (
        space in INDIVIDUAL_SPACES,
        "space" not in entities,
        rank,
        is_fine,
        variant.file.path.name,
    )


def _mesh_name(file: BidsFile) -> str:
    space, density = file.entities.get("space", "fsnative"), file.entities.get("den")
    if space == "fsLR" and density not in (None, "32k", "91k"):
        return f"fsLR {'59k' if density == '170k' else density}"
    if space == "fsaverage" and density not in (None, "164k"):
        return _FSAVERAGE_BY_DENSITY.get(density or "", f"fsaverage {density}")
    return "fsnative" if space in ("T1w", "anat") else space


def _is_aseg(file: BidsFile) -> bool:
    return file.suffix == "dseg" and file.entities.get("desc") in ("aseg", "aparcaseg")


def _shows_white_matter(file: BidsFile) -> bool:
    return _is_aseg(file) or (file.suffix == "probseg" and file.entities.get("label") == "WM")


def _is_fod(file: BidsFile) -> bool:
    entities = file.entities
    return file.is_volume and entities.get("param") == "fod" and entities.get("label", "WM") == "WM"
