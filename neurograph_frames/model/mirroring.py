"""Who is mirrored by ``--flip-by``, so that people who are affected on either side can be pooled.

Healthy brains are not symmetric. Mirroring some patients and no controls would make that
asymmetry a difference between the groups, so the same share of those without a side is mirrored.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, warn
from ..io.tables.region_names import SIDE_WORDS
from ..people.ids import in_order
from ..people.participants import People
from ..signals.source import Source
from .direction import matching_value
from .options import Model, split_flip

_UNLIKE = 0.35
"""Between the shares of two groups that are mirrored."""


def affected_side(flip_by: str | None) -> int:
    """Give the side, 1 for left, on which everyone's named side comes to lie; else 0."""
    return -SIDE_WORDS.get(split_flip(flip_by)[1].casefold(), 0) if flip_by else 0


def about_mirroring(flip_by: str) -> str:
    """Say who was mirrored, and what left and right then mean."""
    column, value = split_flip(flip_by)
    if not (side := affected_side(flip_by)):
        return f"those whose {column} is {value}, so left and right are as in the others"
    return (
        f"those whose {column} is {value}, and the same share of any without a side. The affected"
        f" (ipsilateral) side is the one that {column} names, and lies on the"
        f" {'left' if side > 0 else 'right'} in images and signed numbers"
    )


def mirrored_people(people: People, flip_by: str) -> tuple[list[str], list[str]]:
    """List those who have the value, and those who are mirrored to match their share."""
    column, typed = split_flip(flip_by)
    table, values = people.table_with(column), dict[str, set[str]]()
    for person, cell in zip(people.ids, table.text(column), strict=True):
        values.setdefault(person, set()).update([cell] if cell else [])
    known, side = sorted(set().union(*values.values())), SIDE_WORDS.get(typed.casefold())
    if side:
        matching = {value for value in known if SIDE_WORDS.get(value.casefold()) == side}
        sided = {value for value in known if value.casefold() in SIDE_WORDS}
    else:
        matching, sided = {v for v in known if matching_value(typed, [v])}, set(known)
    if not matching:
        raise InputError(
            f"{table.path}: nobody's {column} is {typed}. Give --flip-by one of {', '.join(known)}."
        )
    other_codes = {min(cells, default="") for cells in values.values()} - matching
    if typed.isdigit() and len(other_codes) > 1:
        raise InputError(
            f"{table.path}: the codes of {column} do not say who has which side and who has none."
            f" Write L or R, leave it empty for controls, and give --flip-by {column}=R."
        )
    if mixed := [p for p, cells in values.items() if cells & matching and cells - matching]:
        raise InputError(
            f"{table.path}: {column} differs between the rows of {mixed[0]}. Give one."
        )
    everyone = sorted(values, key=in_order)
    named = [person for person in everyone if values[person] & matching]
    others = [person for person in everyone if side and not values[person] & sided]
    share = len(named) / (len(everyone) - len(others))
    steps = np.diff(np.floor(share * np.arange(len(others) + 1) + 0.5))
    return named, [person for person, step in zip(others, steps, strict=True) if step]


def with_mirroring(sources: Sequence[Source], people: People, model: Model) -> list[Source]:
    """Mark the sources that are to be read as their mirror images."""
    if not model.flip_by:
        return list(sources)
    named, matched = mirrored_people(people, model.flip_by)
    is_mirrored = np.isin(people.ids, [*named, *matched])
    if model.group_by:
        groups = np.array(list(map(str, people.table_with(model.group_by).text(model.group_by))))
        shares = [is_mirrored[groups == group].mean() for group in set(groups) - {"None"}]
        if np.ptp(shares or [0]) > _UNLIKE:
            warn(
                f"From {min(shares):.0%} to {max(shares):.0%} of each {model.group_by} was"
                " mirrored, so the normal brain's asymmetry can pass for a difference. To pool"
                f" sides, write L or R in {split_flip(model.flip_by)[0]} and leave it empty for"
                " controls, whose share is then matched."
            )
    pairs = zip(sources, is_mirrored.tolist(), strict=True)
    return [replace(source, is_mirrored=is_flipped) for source, is_flipped in pairs]
