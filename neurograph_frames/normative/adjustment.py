"""The covariates by which a reference is adjusted, and whether a person lies within their range."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError, named, warn
from ..model.options import Model
from ..model.regressors import regressors_like
from ..model.study import read_traits
from ..people.columns import Trait, read_categories, read_quantity
from ..people.participants import People

_BEYOND = 0.25
"""Of the controls' range: how far beyond it a straight line is still trusted."""


@dataclass(frozen=True)
class Adjustment:
    controls: pd.DataFrame
    """The covariates of the controls who have them all."""

    @classmethod
    def of(cls, people: People, covariates: Sequence[str]) -> "Adjustment":
        traits = read_traits(people, Model(covariates=covariates))[0]
        table = pd.DataFrame(list(traits.values()), list(traits), list(covariates))
        for name in covariates:
            is_lone = ~table[name].duplicated(keep=False) & _is_text(table[name])
            if is_lone.any():
                warn(
                    f"Left out of the controls, since nobody shares their {name}:"
                    f" {named(table.index[is_lone])}."
                )
                table = table[~is_lone]
        return cls(table)

    def regressors(self, traits: pd.DataFrame) -> np.ndarray:
        return regressors_like(self.controls, traits)

    def traits_of(self, people: People) -> pd.DataFrame:
        """Read others' covariates as the controls' were read. Who lacks one is left out.

        So is someone of whom the controls say nothing, being far older or from another site.
        """
        columns: dict[str, pd.Series] = {}
        if absent := [n for n in self.controls if not any(n in table for table in people.tables)]:
            raise InputError(
                f"The controls were adjusted for {' and '.join(absent)}, which is not given for the"
                " people to compare. Give them a --table that has it; or make a reference without"
                " it, with `ngf group --from`."
            )
        for name, known in self.controls.items():
            table, read = (
                people.table_with(name),
                read_categories if _is_text(known) else read_quantity,
            )
            values = pd.Series(read(table, name), people.ids, object).groupby(level=0, sort=False)
            columns[name] = values.first() if _is_text(known) else values.mean().astype(float)
            if _is_text(known):
                # Case and leading zeros may differ. A sign may not: APOE4+ is not APOE4-.
                kinds, spelling = set(known), {_spelling_key(kind): kind for kind in known}
                unknown = set(columns[name].dropna()) - kinds
                columns[name] = columns[name].replace(
                    {k: spelling.get(_spelling_key(k), k) for k in unknown}
                )
        table = pd.DataFrame(columns, list(dict.fromkeys(people.ids)))
        if (lacking := table.isna().any(axis=1)).all():
            raise InputError(f"Nobody to compare has all of {', '.join(columns)}. Fill them in.")
        if lacking.any():
            warn(f"Not compared, for lack of covariates: {named(table.index[lacking])}.")
        table = table[~lacking]
        reasons = {
            p: why
            for p, row in table.iterrows()
            if (why := self._why_not_comparable(row.to_dict()))
        }
        messages = [f"{person} cannot be compared: {why}" for person, why in reasons.items()]
        if reasons and len(reasons) == len(table):
            raise InputError(messages[0])
        warn(*messages)
        return table.drop(index=list(reasons))

    def _why_not_comparable(self, traits: Mapping[str, Trait]) -> str | None:
        for name, known in self.controls.items():
            value = traits[name]
            if _is_text(known):
                if value not in set(known):
                    return (
                        f"their {name} is {value}, and the controls' is"
                        f" {' or '.join(sorted(set(known)))}. Spell it as theirs, or add controls"
                        " who share it."
                    )
                continue
            room = _BEYOND * (known.max() - known.min())
            if not known.min() - room <= value <= known.max() + room:
                return (
                    f"their {name} ({value:g}) lies far outside the controls' ({known.min():g} to"
                    f" {known.max():g}). Check its unit, or add controls like them."
                )
        return None


def _spelling_key(kind: str) -> str:
    return re.sub(r"(?<![\d.])0+(?=\d)", "", kind.casefold())


def _is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)
