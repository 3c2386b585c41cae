"""Which group or condition is subtracted from which."""

import re
from collections.abc import Collection, Mapping, Sequence

from ..errors import InputError, warn
from ..io.tables.cells import column_key
from ..people.participants import People
from .options import Model

_REFERENCE = re.compile(
    r"((healthy|normal)[ _-]?)?(controls?|ctrls?|ctl)|con|hc|cn|nc|healthy|normal|td"
    r"|placebo|sham|vehicle|saline|wt|wild[ _-]?type|baseline|bl|pre|before|rest",
    re.IGNORECASE,
)


def subtraction_orders(
    people: People, model: Model, values: Mapping[str, Collection[str]], strict: bool
) -> dict[str, list[str]]:
    """Order each column's ``values``, so that each is subtracted from those after it."""
    known = sorted({value for column in values.values() for value in column})
    controls = matching_value(model.controls, known)
    if model.controls is not None and controls is None:
        message = f"--controls {model.controls} is no value of {' or '.join(values)}."
        if strict:
            raise InputError(f"{message} Choose from {', '.join(known)}.")
        warn(f"{message} There are {', '.join(known)}.")
    return {
        name: _in_order(column, people.table_with(name).orders.get(column_key(name), ()), controls)
        for name, column in values.items()
    }


def matching_value(typed: str | None, values: Collection[str]) -> str | None:
    """Find a column's value as it was typed, in any letter case."""
    alike = [value for value in values if typed is not None and _key(value) == _key(typed)]
    return typed if typed in alike else next(iter(alike), None)


def _in_order(values: Collection[str], stated: Sequence[str], controls: str | None) -> list[str]:
    places = {_key(value): place for place, value in enumerate(stated)}

    def rank(value: str) -> tuple[bool, int, bool, str]:
        is_reference = bool(_REFERENCE.fullmatch(value))
        return value != controls, places.get(_key(value), len(places)), not is_reference, value

    return sorted(values, key=rank)


def _key(value: str) -> str:
    """A spreadsheet may write the code 1 as 1.0."""
    return re.sub(r"(?<=\d)\.0$", "", value.strip()).casefold()
