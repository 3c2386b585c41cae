"""Decides which analyses a participant's files allow."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..graphs.kinds import GRAPH_KINDS
from ..io.names import join_entities
from ..signals.source import Source
from .given_files import Extras
from .participant import NATIVE_SPACES, Participant, Variant
from .recipes import AnatomyChoices, Recipe, Recipes
from .runs import find_runs, is_signal
from .selection import Selection
from .sources import RunFiles

REPEAT_KEYS = ("run", "dir")
"""Entities whose values are repeats of one measurement."""

_BY_SESSION = (
    " Its sessions have anatomical images of their own, so only files aligned to the run's were"
    " considered."
)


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
    plan, search = Plan(), find_runs(participant, selection)
    if not search.chosen:
        plan.failures.append(" ".join([_nothing_found(participant), *search.passed_over]))
        return plan
    runs: list[list[Variant]] = []
    for variants in search.chosen:
        try:
            runs.append(RunFiles(participant, variants[0].file, extras).usable(variants))
        except InputError as error:
            plan.failures.append(error.message)
    for kind in kinds or [name for name, k in GRAPH_KINDS.items() if k.recipe and k.is_default]:
        analyses: dict[Any, Analysis] = {}
        unfit, broken = [], []
        for variants in runs:
            if variants[0].file.suffix == "thickness" and kind != "cortex":
                if kinds and "cortex" not in kinds:
                    unfit.append(f"{kind}: thickness lies on the cortex. Give --graph cortex.")
                continue
            try:
                recipe = Recipes(participant, variants, choices).best(GRAPH_KINDS[kind])
            except InputError as error:
                hint = _BY_SESSION if participant.has_anatomy_by_session else ""
                unfit.append(f"{kind}: {error.message}{hint}")
                continue
            try:
                _add_run(analyses, kind, recipe, RunFiles(participant, recipe.variant.file, extras))
            except InputError as error:
                broken.append(f"{kind}: {error.message}")
        plan.analyses += analyses.values()
        plan.failures += dict.fromkeys(broken)
        if kinds and not analyses:
            plan.failures += dict.fromkeys(unfit)
        else:
            plan.skipped += dict.fromkeys(unfit)
    if not plan.analyses:
        plan.failures, plan.skipped = plan.failures + plan.skipped, []
    plan.skipped += [f"every graph: {message}" for message in search.passed_over]
    return plan


def _add_run(analyses: dict[Any, Analysis], kind: str, recipe: Recipe, files: RunFiles) -> None:
    entities, datatype = _output_entities(recipe), recipe.variant.file.datatype
    source = files.source(recipe, f"{join_entities(entities)}_label-{kind}")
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
            " Choose one with --space, or with --bids-filter-file, which can name a FitLins node."
        )
    analysis.sources.append(source)
    analysis.warnings.extend(text for text in files.warnings if text not in analysis.warnings)


def _output_entities(recipe: Recipe) -> dict[str, str]:
    """The source's entities as written, but for a space that the results are no longer in."""
    entities = {
        key: value for key, value in recipe.variant.entities.items() if key not in ("desc", "label")
    }
    if recipe.space in (None, recipe.variant.space) and recipe.options.get("odf") is None:
        return entities
    space, _, cohort = str(recipe.space).partition("+")
    entities = {k: v for k, v in entities.items() if k not in ("cohort", "res", "den")}
    return entities | {"space": space} | ({"cohort": cohort} if cohort else {})


def _nothing_found(participant: Participant) -> str:
    signals = [f for f in participant.files if is_signal(f) and f.suffix != "thickness"]
    if not signals:
        return (
            "No preprocessed BOLD or PET was found. Give the output folder of fMRIPrep or PETPrep,"
            " run with --level full, or of XCP-D, a first-level model or sMRIPrep."
        )
    present = {
        key: sorted({f.entities[key] for f in signals if key in f.entities})
        for key in ("ses", "task", "trc", "space", "desc", "contrast")
    }
    listing = "; ".join(f"{key} {', '.join(values)}" for key, values in present.items() if values)
    return (
        f"No run matches the filters. Found: {listing}. Other spaces come from fMRIPrep's"
        " --output-spaces, and fsLR from its --cifti-output."
    )
