"""What a cohort's record tells of its people and model, for reports and for joining tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from ..model.options import split_flip
from .record import Record


@dataclass(frozen=True)
class CohortFacts:
    shared_title: str = ""
    entities: dict[str, str] = field(default_factory=dict)
    """What tells this cohort from others in the same folder."""
    sessions: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    fingerprints: dict[str, list[str]] = field(default_factory=dict)
    """Digests by which the sources are told from another cohort's files of the same names."""
    shares_space: bool = True
    designed_here: bool = True
    group_by: str | None = None
    controls: str | None = None
    predictors: Sequence[str] = field(default_factory=list)
    covariates: Sequence[str] = field(default_factory=list)
    within: str | None = None
    permutations: int = 0
    blocks: str | None = None
    repeats: str | None = None
    interactions: bool = False
    measures: Sequence[str] = field(default_factory=list)
    means: bool = True
    """Whether means have images and sentences beside a comparison. Before 0.4 they always did."""
    flip_by: str | None = None
    normalize: str | None = None
    groups_column: str | None = None
    """What this model or an earlier one grouped the people by, so that they are not all alike."""
    varying: Sequence[str] = field(default_factory=list)
    """The covariates that change within people."""
    has_repeats: bool = False
    n_mirrors: int = 1
    mask_share: float | None = None
    """Of the graph, if the cohort has one mask."""
    widths: Sequence[float | None] = field(default_factory=list)
    """The FWHM in mm that foci were sought at; on a network there are none but 0."""
    plan: dict[str, dict[str, str]] = field(default_factory=dict)
    """The people, columns and contrasts in words."""
    traits: dict[str, dict[str, Any]] = field(default_factory=dict)
    contrasts: dict[str, str] = field(default_factory=dict)
    """The start of the names of each contrast's images."""
    questions: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each contrast's ``kind``, ``terms`` and ``least_p``, and if its test was ``exhaustive``."""
    n_participants: int = 0
    n_tested: int = 0
    n_pooled: int = 0
    """Those whose energy the bands were measured on. A refit may keep fewer."""
    is_spectrum_pooled: bool = False
    is_corrected: bool = False
    is_series: bool = False
    has_baseline: bool = False
    """Whether the maps have one sign throughout, as thickness has."""
    has_margin: bool = False
    """Whether a mean side had to exceed what registration can give."""
    treatments: Sequence[dict[str, Any]] = field(default_factory=list)
    """The different ways in which inputs were read, the most usual first."""
    is_averaged: bool = True
    """Whether anyone has several inputs that the model does not tell apart."""
    atlases: Sequence[str] = field(default_factory=list)
    """The files of the regions."""
    naming: str = ""
    """What named the places outside them."""

    @property
    def columns(self) -> list[str]:
        """Those of the table of people that the model used."""
        single = self.group_by, self.groups_column, self.within, self.blocks, self.repeats
        flipped = split_flip(self.flip_by)[:1] if self.flip_by else ()
        return [*filter(None, single), *flipped, *self.predictors, *self.covariates]

    @property
    def units(self) -> str:
        """Those of the maps, if all inputs state the same."""
        if self.normalize == "mean":
            return "× own mean"
        if self.treatments and all(read["source"]["reference_region"] for read in self.treatments):
            return "SUVR"
        stated = {read["details"].get("units") or "" for read in self.treatments}
        return stated.pop() if len(stated) == 1 else ""

    def asks_for(self, name: str) -> bool:
        return not self.measures or name in self.measures

    def predictor_of(self, contrast: str) -> str | None:
        """Name the column that a contrast is a slope on, if it is one."""
        question = self.questions[contrast]
        place = {"predictor": 0, "interaction": 1, "slopes": 2}.get(question["kind"])
        term = None if place is None else question["terms"][place]
        return term if term in self.predictors else None

    def effect_units(self, contrast: str) -> str:
        predictor = self.predictor_of(contrast)
        return f"{self.units} per unit of {predictor}".strip() if predictor else self.units

    @classmethod
    def of(cls, record: Record) -> "CohortFacts":
        stored = (
            _from_first_release(record.context) if "design" in record.context else record.context
        )
        return cls(**{item.name: stored[item.name] for item in fields(cls) if item.name in stored})


def _from_first_release(context: dict[str, Any]) -> dict[str, Any]:
    """Version 0.1 knew only means and groups, and kept each person's values under ``design``."""
    people, group_by = context["design"], context["group_by"]
    groups = sorted({row["group"] for row in people.values() if "group" in row})
    questions = {f"{b} - {a}": ("groups", [b, a]) for a in groups for b in groups}
    questions |= {f"mean {group}": ("mean", [group]) for group in groups} | {"mean": ("mean", [])}
    return context | {
        "traits": {
            f"sub-{label}": row["covariates"] | ({group_by: row["group"]} if group_by else {})
            for label, row in people.items()
        },
        "questions": {
            name: {"kind": kind, "terms": terms, "exhaustive": False}
            for name, (kind, terms) in questions.items()
            if name in context["contrasts"]
        },
    }


def in_reading_order(facts: CohortFacts) -> list[str]:
    """List the contrasts that were asked about: comparisons, joint tests, and then any means."""

    def rank(name: str) -> tuple[bool, bool, bool]:
        question = facts.questions[name]
        return question["kind"] == "mean", question["kind"] == "joint", not question["terms"]

    names = sorted(facts.questions, key=rank)
    comparisons = [name for name in names if facts.questions[name]["kind"] != "mean"]
    return comparisons if comparisons and not facts.means else names
