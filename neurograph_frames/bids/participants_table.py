"""Finds the App's participants in ``participants.tsv``."""

from collections.abc import Sequence

from ..errors import InputError
from ..group.model import Model, Traits
from ..group.traits import read_traits
from ..io.files import PathLike
from ..io.tables import Table, read_table


def participant_traits(path: PathLike, labels: Sequence[str], model: Model) -> Traits:
    table = read_table(path, required=("participant_id",))
    found = _rows_by_label(table, labels)
    rows = {f"sub-{label}": [found[label]] if label in found else [] for label in labels}
    return read_traits(table, rows, model)


def _rows_by_label(table: Table, labels: Sequence[str]) -> dict[str, int]:
    """Spreadsheets drop ``sub-`` and leading zeros, and people change case; an exact match wins."""

    def loose(label: str) -> str:
        return label.casefold().lstrip("0") if label.isdecimal() else label.casefold()

    written = [
        (cell or "")[4:] if (cell or "").lower().startswith("sub-") else cell or ""
        for cell in table.text("participant_id")
    ]
    rows = {}
    for label in labels:
        exact = [row for row, cell in enumerate(written) if cell == label]
        near = [
            row
            for row, cell in enumerate(written)
            if cell and loose(cell) == loose(label) and cell not in labels
        ]
        rivals = [other for other in labels if loose(other) == loose(label)]
        if len(exact + near) > 1 or (near and len(rivals) > 1):
            lines = " and ".join(str(table.lines[row]) for row in exact + near)
            raise InputError(
                f"{table.path}: sub-{label} is ambiguous (line {lines})."
                " Give each participant one row, named in full."
            )
        if exact or near:
            rows[label] = (exact + near)[0]
    return rows
