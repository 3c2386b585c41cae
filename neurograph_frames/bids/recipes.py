"""For each kind of graph: which form of a run to use, and which anatomy goes with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..graphs.kinds import GraphKind
from ..io import templates
from ..io.files import has_content
from ..io.names import HEMISPHERE_WORDS, HEMISPHERES, parse_entities, space_label
from ..io.transforms import Step
from .datasets import BidsFile
from .given_files import own_version
from .meshes import NATIVE_MESH, OwnSurfaces, find_reconstruction, mesh_name
from .participant import INDIVIDUAL_SPACES, UNNAMED_SPACE, Participant, Variant
from .spaces import QSIPREP_T1W, Spaces, route_length

_PREFERRED_SPACES = templates.CEREBELLUM_TEMPLATES
_RIBBON_MM = 2.0
_NO_WALL = (
    "No cortex mask, FreeSurfer label or thickness was found for the participant's surfaces, so"
    " their medial wall counts as cortex. Pass FreeSurfer's folder with -d."
)

_Reached = tuple[str, list[Step]]
"""An image, and the transforms that bring it to some space."""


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
    reached: str | None = None
    """The space at the end of the transforms, as ``Spaces`` names it."""


class Recipes:
    """Each recipe is a method that yields the ways to analyse one run, best first."""

    def __init__(
        self, participant: Participant, variants: Sequence[Variant], choices: AnatomyChoices
    ) -> None:
        self._participant, self._choices, self._run = participant, choices, variants[0].file
        self._variants = sorted(variants, key=_preference)
        self._spaces = Spaces(participant, self._run)
        self._freesurfer = find_reconstruction(participant, self._run)

    def best(self, kind: GraphKind) -> Recipe:
        recipe: Recipe | None = next(getattr(self, f"_{kind.recipe}")(kind), None)
        if recipe is None:
            spaces = ", ".join(map(str, self._variants))
            is_unnamed = self._variants[0].space == UNNAMED_SPACE
            remedy = "Put its space in its name, as space-LABEL." if is_unnamed else kind.remedy
            raise InputError(f"{self._run.path.name} was found in {spaces}. {remedy}")
        steps = [*recipe.transforms, *recipe.options.get("transforms", ())]
        return replace(recipe, warnings=[*recipe.warnings, *self._spaces.warnings_about(steps)])

    def _cerebellum(self, kind: GraphKind) -> Iterator[Recipe]:
        if (mask := self._choices.cerebellum_mask) is not None:
            yield from self._with_own_mask(own_version(self._participant, self._run, mask))
            return
        for variant in self._in_form("cifti"):
            yield Recipe(variant, {"mask": str(variant.file.path)} | self._midline(None))
        yield from self._segmentation(kind, with_gtm=True)
        for variant in self._in_form("volume"):
            if variant.space in templates.CEREBELLUM_TEMPLATES:
                yield self._with_template_mask(variant, kind)

    def _segmentation(self, kind: GraphKind, with_gtm: bool = False) -> Iterator[Recipe]:
        for variant in self._in_form("volume"):
            space = self._spaces.space_of(variant.file)
            asegs = self._reaching(space, _is_aseg) + self.freesurfer_volume("aseg.mgz", space)
            # PETPrep's segmentation has a label for the vermis, which the default labels include.
            candidates = [(*aseg, list(kind.labels)) for aseg in asegs]
            if with_gtm:
                candidates += [(*gtm, []) for gtm in self._reaching(space, _is_gtm)]
            candidates.sort(key=lambda candidate: not has_content(candidate[0]))
            for mask, steps, labels in candidates:
                options = {"mask": mask, "like": str(variant.file.path), "transforms": steps}
                yield Recipe(variant, options | {"labels": labels or None} | self._midline(space))

    def freesurfer_volume(self, name: str, space: str) -> list[_Reached]:
        """A file of FreeSurfer's ``mri`` folder, if it is there and can be brought to a space."""
        recon, onward = self._freesurfer, self._spaces.route("T1w", space)
        if recon and recon.to_t1w and onward is not None and (file := recon.file(f"mri/{name}")):
            return [(str(file), [recon.to_t1w, *onward])]
        return []

    def _with_template_mask(self, variant: Variant, kind: GraphKind) -> Recipe:
        try:
            atlas = templates.cerebellum_atlas(variant.space)
        except InputError as error:
            raise InputError(f"{error.message} {kind.remedy}") from error
        options = {"mask": str(atlas), "like": str(variant.file.path), "labels": list(kind.labels)}
        warning = (
            f"No segmentation of the participant's own could be brought to {variant.space}, so the"
            " template's cerebellum was used."
        )
        return Recipe(variant, options | self._midline(None), warnings=[warning])

    def _with_own_mask(self, mask: Path) -> Iterator[Recipe]:
        options = {"mask": str(mask), "labels": self._choices.cerebellum_labels}
        usable = [(v, self._spaces.space_of(v.file)) for v in self._in_form("volume")]
        usable += [(v, templates.CEREBELLUM_SPACE) for v in self._in_form("cifti")]
        spaces = {space for _, space in usable}
        stated = self._spaces.space_named(mask)
        if stated is None:
            # A mask that names no space is taken to lie in a shared one, if the data have any.
            spaces = spaces - set(INDIVIDUAL_SPACES) or spaces
        if stated is None and len(spaces) > 1:
            raise InputError(
                f"{mask.name} does not name its space, and the data come in"
                f" {' and '.join(sorted(spaces))}."
                " Choose the mask's with --space."
            )
        # A participant's own mask goes to the data, as their aseg would.
        is_own = stated is not None and not {"space", "tpl"} & parse_entities(mask).keys()
        for variant, space in usable:
            like = {"like": str(variant.file.path)} | self._midline(space)
            if stated in (space, variant.space) or (stated is None and space in spaces):
                yield Recipe(variant, options | like)
            elif is_own and (steps := self._spaces.route(str(stated), space)):
                yield Recipe(variant, options | like | {"transforms": steps})
        for variant in self._in_form("volume"):
            if stated and (steps := self._spaces.route_of(variant, stated)):
                options |= self._midline(stated)
                yield Recipe(variant, options, steps, space_label(mask), reached=stated)

    def _cortex(self, _: GraphKind) -> Iterator[Recipe]:
        for variant in (*self._in_form("cifti"), *self._in_form("surface")):
            mesh = mesh_name(variant.file)
            if recipe := self._on_own_surfaces(variant, mesh):
                yield recipe
            elif mesh in templates.SURFACE_TEMPLATES:
                for side in HEMISPHERES:
                    templates.surface_files(mesh, side)
                yield Recipe(variant, {"template": mesh})
        routes = [(v, self._spaces.route_of(v, "T1w")) for v in self._in_form("volume")]
        for variant, steps in routes:
            if steps == [] and (recipe := self._on_own_surfaces(variant, NATIVE_MESH)):
                yield replace(recipe, space=NATIVE_MESH)
        for variant in self._in_form("volume"):
            if variant.space.startswith("MNI152"):
                yield Recipe(variant, {"template": "fsaverage5"}, space="fsaverage5")
        for variant, steps in routes:
            if steps and (recipe := self._on_own_surfaces(variant, NATIVE_MESH)):
                yield replace(recipe, transforms=steps, space=NATIVE_MESH, reached="T1w")

    def _on_own_surfaces(self, variant: Variant, mesh: str) -> Recipe | None:
        finder = OwnSurfaces(self._participant, self._run, mesh, self._freesurfer)
        if not (options := finder.surfaces()):
            return None
        if variant.form == "cifti":
            masks = {f"{word}_mask": str(variant.file.path) for word in HEMISPHERE_WORDS.values()}
        else:
            masks = finder.masks()
        return Recipe(
            variant, options | masks | finder.spheres(), warnings=[] if masks else [_NO_WALL]
        )

    def _ribbon(self, _: GraphKind) -> Iterator[Recipe]:
        surfaces = OwnSurfaces(
            self._participant, self._run, NATIVE_MESH, self._freesurfer
        ).surfaces()
        if "left_pial" not in surfaces:
            return
        # The graph stays with the surfaces, since a warp would not keep a sulcus's banks apart.
        masks = self._reaching("T1w", _is_ribbon) + self._reaching("T1w", _is_aseg)
        masks = [mask for mask in masks if not mask[1]]
        for name in "ribbon.mgz", "aseg.mgz":
            masks += self.freesurfer_volume(name, "T1w")
        if not masks:
            return
        routes = [(v, self._spaces.route_of(v, "T1w")) for v in self._in_form("volume")]
        reachable = [(variant, steps) for variant, steps in routes if steps is not None]
        for variant, steps in sorted(reachable, key=lambda route: route_length(route[1])):
            options = {
                "mask": masks[0][0],
                "mask_transforms": masks[0][1],
                "voxel_size": _RIBBON_MM,
            } | surfaces
            yield Recipe(variant, options | self._midline("T1w"), steps, "T1w", reached="T1w")

    def _fibres(self, _: GraphKind) -> Iterator[Recipe]:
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
        masks = masks or self.freesurfer_volume("aseg.mgz", target)
        routes = [(v, self._spaces.route_of(v, target)) for v in self._in_form("volume")]
        for variant, steps in sorted(
            ((v, steps) for v, steps in routes if steps is not None),
            key=lambda r: route_length(r[1]),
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
            yield Recipe(
                variant, options, steps, fod.entities.get("space", "T1w"), warnings, target
            )

    def _fod(self) -> BidsFile:
        fods = self._participant.companions(
            self._run, lambda f: _is_fod(f) and self._choices.wanted_fod(f)
        )
        if not fods:
            raise InputError(
                "No white-matter FOD (param-fod_label-WM_dwimap) was found in this"
                " session or a single other one. Run QSIRecon with an MRtrix --recon-spec,"
                " and pass its output with -d."
            )
        rivals = [file for file in fods if file.entities.get("ses") == fods[0].entities.get("ses")]
        if len(rivals) > 1:
            raise InputError(
                f"Several FODs fit: {', '.join(file.uri for file in rivals)}."
                " Pass one reconstruction"
                ' with -d, or choose under "fod" in --bids-filter-file.'
            )
        return fods[0]

    def _midline(self, space: str | None) -> dict[str, Any]:
        """In a space of the participant's own, x = 0 is wherever the scanner's centre was."""
        is_off_centre = space in INDIVIDUAL_SPACES and space != "ACPC"
        chosen = self._choices.midline
        return {"midline": "mask" if chosen == "auto" and is_off_centre else chosen}

    def _in_form(self, form: str) -> list[Variant]:
        return [variant for variant in self._variants if variant.form == form]

    def _reaching(self, space: str, wanted: Callable[[BidsFile], bool]) -> list[_Reached]:
        """Images that can be brought to a space, with the transforms; the fewest first."""
        files = self._participant.companions(
            self._run, lambda file: file.is_volume and wanted(file)
        )
        routes = [
            (str(file.path), self._spaces.route(self._spaces.space_of(file), space))
            for file in files
        ]
        return sorted(
            ((path, steps) for path, steps in routes if steps is not None),
            key=lambda r: (not has_content(r[0]), route_length(r[1])),
        )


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
        entities.get("desc") == "denoised",
        space in (*INDIVIDUAL_SPACES, UNNAMED_SPACE),
        "space" not in entities,
        rank,
        is_fine,
        variant.file.path.name,
    )


def _is_gtm(file: BidsFile) -> bool:
    return file.suffix == "dseg" and "gtm" in (file.entities.get("seg"), file.entities.get("desc"))


def _is_ribbon(file: BidsFile) -> bool:
    return file.suffix == "mask" and file.entities.get("desc") == "ribbon"


def _is_aseg(file: BidsFile) -> bool:
    return file.suffix == "dseg" and file.entities.get("desc") in ("aseg", "aparcaseg")


def _shows_white_matter(file: BidsFile) -> bool:
    return _is_aseg(file) or (file.suffix == "probseg" and file.entities.get("label") == "WM")


def _is_fod(file: BidsFile) -> bool:
    entities = file.entities
    return file.is_volume and entities.get("param") == "fod" and entities.get("label", "WM") == "WM"
