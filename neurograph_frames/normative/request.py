"""Whom to compare with the controls, and with which covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import InputError, held_warnings
from ..io.images.opening import ImageLike, as_list
from ..io.tables.cells import column_key
from ..io.tables.table import TableLike
from ..io.transforms import TransformLike
from ..model.options import check_normalization
from ..people.ids import ids_in
from ..people.matching import read_people
from ..people.participants import People, join_table, people_table
from ..results.cohort_record import CohortFacts
from ..results.result import Result
from ..signals.fingerprint import fingerprint
from ..signals.inputs import with_companions
from ..signals.source import Source
from .controls import cohort_of_controls


@dataclass(frozen=True)
class Request:
    """Whom to compare with a cohort's controls, and how. Without images, its other people."""

    images: ImageLike = ()
    table: "TableLike | None" = None
    covariates: Sequence[str] = ()
    normalize: str | None = None
    controls: str | None = None
    reference_region: "ImageLike | None" = None
    transforms: Sequence[TransformLike] = ()
    confounds: "TableLike | Sequence[TableLike]" = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariates", as_list(self.covariates))
        check_normalization(self.normalize)

    def as_modelled(self, facts: CohortFacts) -> "Request":
        """Add what the controls' results remember. Named covariates replace their predictors."""
        if facts.normalize == "mean" and self.normalize == "none":
            raise InputError(
                "The controls' maps were divided by their means, so these must be too. Leave out"
                " --normalize."
            )
        columns: dict[str, str] = {}
        for name in *(self.covariates or facts.predictors), *facts.covariates:
            columns.setdefault(column_key(name), name)
        normalize = self.normalize or facts.normalize
        return replace(self, covariates=list(columns.values()), normalize=normalize)

    def inputs(self, reference: Result) -> tuple[list[Source], People | None]:
        """List the new maps and their people, if there are any."""
        columns = [] if self.table is None else people_table(self.table).names
        if not as_list(self.images) and not {"file", "file_left"} & {*columns}:
            if self.controls is None:
                raise InputError("Give images to compare, or --controls to compare the others.")
            return [], None
        known, variable = cohort_of_controls(reference).people.ids, reference.settings.variable
        sources, people = read_people(reference.graph, self.images, self.table, variable, known)
        companions = self.confounds, (), (), self.reference_region, self.transforms
        return with_companions(sources, *companions), people


def fingerprints_of(
    reference: Result, sources: Sequence[Source], people: People | None
) -> dict[str, list[str]]:
    digests: dict[str, list[str]] = {}
    for person, source in zip(people.ids if people else (), sources, strict=True):
        of_source = fingerprint(reference.graph, source, reference.settings.variable)
        digests.setdefault(person, []).extend(of_source)
    return digests


def with_covariates(people: People, request: Request) -> People:
    """The new table gives the controls' covariates too, where their own tables lack them."""
    lacking = [c for c in request.covariates if not any(c in table for table in people.tables)]
    if not lacking:
        return people
    table = None if request.table is None else people_table(request.table)
    if table is not None and all(name in table for name in lacking) and len(ids_in(table)) > 1:
        if (name := next((n for n in ("file", "file_left") if n in table), None)) is not None:
            # A row with a file is someone to compare, who may be numbered as a control is.
            table = table.subset([row for row, cell in enumerate(table.columns[name]) if not cell])
        columns = {k: v for k, v in table.columns.items() if not k.startswith("file")}
        with held_warnings():
            try:
                kept, joined = join_table(people, replace(table, columns=columns))
            except InputError:
                kept = []
        if 2 * len(kept) > len(people.ids):
            places = {row: place for place, row in enumerate(kept)}
            covariates = joined.tables[0].subset(
                [places.get(row) for row in range(len(people.ids))]
            )
            return replace(people, tables=[covariates, *people.tables])
    raise InputError(
        f"The controls have no {lacking[0]}. List them with it in --table too, or run `ngf group`"
        " on them with a table that has it."
    )
