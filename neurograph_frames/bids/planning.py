"""Decides which analyses a participant's files allow."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import require_file
from ..io.names import join_entities, space_label
from ..io.text import read_text
from ..signals.source import Source
from .participant import NATIVE_SPACES, Participant, Variant, is_signal
from .recipes import AnatomyChoices, Recipe, Recipes
from .selection import Selection

GRAPH_KINDS = ("cerebellum", "cortex", "whitematter")
REPEAT_KEYS = ("run", "dir")
"""Entities whose values are repeats of one measurement."""

_BY_SESSION = (
    " Its sessions have anatomical images of their own, so only files aligned to the run's were"
    " considered."
)


@dataclass(frozen=True)
class Extras:
    """Files that the user gave for every run they apply to."""

    seeds: Sequence[str] = ()
    reference_region: str | None = None
    events: str | None = None
    confounds: str | None = None


@dataclass(frozen=True)
class Analysis:
    """Runs that share a graph and a frame."""

    kind: str
    datatype: str
    entities: dict[str, str]
    input_entities: dict[str, str]
    graph_options: dict[str, Any]
    warnings: list[str]
    sources: list[Source] = field(default_factory=list)

    @property
    def prefix(self) -> str:
        return f"{join_entities(self.entities)}_label-{self.kind}_"

    @property
    def folder(self) -> Path:
        return Path(
            *(f"{key}-{self.entities[key]}" for key in ("sub", "ses") if key in self.entities),
            self.datatype,
        )


@dataclass
class Plan:
    analyses: list[Analysis] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)


def plan_participant(
    participant: Participant,
    kinds: Sequence[str] | None,
    selection: Selection,
    choices: AnatomyChoices,
    extras: Extras,
) -> Plan:
    """A graph that was asked for and fits no run is a failure. Without ``kinds``, all are tried."""
    plan = Plan()
    runs = [
        group
        for run in participant.runs(selection.wants)
        for group in selection.by_space(_usable(run, extras))
    ]
    if not runs:
        plan.failures.append(_nothing_found(participant))
        return plan
    for kind in kinds or GRAPH_KINDS:
        analyses: dict[Any, Analysis] = {}
        unfit, broken = [], []
        for variants in runs:
            try:
                recipe = Recipes(participant, variants, choices).best(kind)
            except InputError as error:
                hint = _BY_SESSION if participant.has_anatomy_by_session else ""
                unfit.append(f"{kind}: {error}{hint}")
                continue
            try:
                _add_run(analyses, kind, recipe, _source(participant, kind, recipe, extras))
            except InputError as error:
                broken.append(f"{kind}: {error}")
        plan.analyses += analyses.values()
        plan.failures += dict.fromkeys(broken)
        (plan.failures if kinds and not analyses else plan.skipped).extend(dict.fromkeys(unfit))
    if not plan.analyses:
        plan.failures, plan.skipped = plan.failures + plan.skipped, []
    return plan


def _usable(variants: list[Variant], extras: Extras) -> list[Variant]:
    """SUVR needs a volume, in the reference region's space."""
    if not extras.reference_region or variants[0].file.suffix != "pet":
        return variants
    space = space_label(extras.reference_region)
    return [v for v in variants if v.form != "surface" and space in (None, v.space)] or variants


def _add_run(analyses: dict[Any, Analysis], kind: str, recipe: Recipe, source: Source) -> None:
    entities, datatype = _output_entities(recipe), recipe.variant.file.datatype
    # Each run's native space is its own, so those runs cannot share a graph.
    is_native = (recipe.space or recipe.variant.space) in NATIVE_SPACES.values()
    shared = {key: value for key, value in entities.items() if is_native or key not in REPEAT_KEYS}
    analysis = analyses.setdefault(
        (datatype, *shared.items()),
        Analysis(
            kind, datatype, shared, recipe.variant.entities, recipe.options, list(recipe.warnings)
        ),
    )
    if rivals := [other for other in analysis.sources if other.stem == source.stem]:
        raise InputError(
            f"{source.uris[0]} and {rivals[0].uris[0]} would give results of one name."
            " Choose one with --space or --bids-filter-file."
        )
    analysis.sources.append(source)
    if recipe.variant.file.suffix == "bold" and source.confounds is None:
        analysis.warnings.append(
            f"No confounds table was found for {source.stem}, so none were regressed out."
        )


def _output_entities(recipe: Recipe) -> dict[str, str]:
    """The source's entities as written, but for a space that the results are no longer in."""
    entities = {
        key: value for key, value in recipe.variant.entities.items() if key not in ("desc", "label")
    }
    if recipe.space in (None, recipe.variant.space) and recipe.options.get("odf") is None:
        return entities
    return {k: v for k, v in entities.items() if k not in ("cohort", "res", "den")} | {
        "space": str(recipe.space)
    }


def _source(participant: Participant, kind: str, recipe: Recipe, extras: Extras) -> Source:
    run, variant = recipe.variant.file, recipe.variant
    masks = participant.companions(
        run,
        lambda f: (
            f.is_volume
            and f.suffix == "mask"
            and f.datatype == run.datatype
            and f.entities.get("desc") == "brain"
            and all(f.entities.get(key) == run.entities.get(key) for key in ("space", "res"))
        ),
    )
    source = Source(
        files=[str(require_file(file.path)) for file in variant.files],
        stem=f"{join_entities(_output_entities(recipe))}_label-{kind}",
        metadata=participant.metadata(run),
        brain_mask=str(masks[0].path) if masks else None,
        transforms=recipe.transforms,
        uris=[file.uri for file in variant.files],
    )
    if run.suffix == "pet":
        return replace(source, reference_region=extras.reference_region)
    confounds = [
        str(f.path)
        for f in participant.inherited(run, ["timeseries", "regressors"], ".tsv", desc="confounds")
    ]
    # Resting runs often have an events file with a header alone.
    events = [
        str(f.path)
        for f in participant.inherited(run, ["events"], ".tsv")[:1]
        if len(read_text(f.path).strip().splitlines()) > 1
    ]
    return replace(
        source,
        confounds=extras.confounds or next(iter(confounds), None),
        events=None if extras.seeds else extras.events or next(iter(events), None),
        seeds=extras.seeds,
    )


def _nothing_found(participant: Participant) -> str:
    signals = [file for file in participant.files if is_signal(file)]
    if not signals:
        return (
            "No preprocessed BOLD or PET was found. Give the output folder of fMRIPrep or PETPrep,"
            " run with --level full."
        )
    present = {
        key: sorted({f.entities[key] for f in signals if key in f.entities})
        for key in ("ses", "task", "trc", "space", "desc")
    }
    listing = "; ".join(f"{key} {', '.join(values)}" for key, values in present.items() if values)
    return (
        f"No run matches the filters. Found: {listing}. Other spaces come from fMRIPrep's"
        " --output-spaces, and fsLR from its --cifti-output."
    )
