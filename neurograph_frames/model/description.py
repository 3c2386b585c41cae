"""Shows what was understood of a cohort: its people, its columns and its contrasts."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import named
from ..people.columns import read_covariate, unit_of
from ..people.ids import in_order
from ..people.participants import People
from .contrasts import Contrast, joint_tests
from .mirroring import about_mirroring, mirrored_people
from .options import NO_REPEATS
from .study import Study

Description = dict[str, dict[str, str]]
"""Under each of three headings, what is meant by each name."""

PEOPLE, COLUMNS, CONTRASTS = "People", "Columns", "Contrasts"
WEIGHT = "weight of "

_MOST_NAMED = 12


def describe_study(people: People, study: Study) -> Description:
    joint = {
        name: f"whether any of its {len({t for pair in pairs for t in pair.terms})} values differ"
        for name, pairs in joint_tests(study.model, study.contrasts).items()
    }
    return {
        PEOPLE: _about_people(people, study),
        COLUMNS: _about_columns(people, study),
        CONTRASTS: {c.name: _about_contrast(c, study) for c in study.asked} | joint,
    }


def description_paragraphs(plan: Description) -> list[tuple[str, list[str]]]:
    lines = {
        name: [f"{k}: {text}" for k, text in entries.items()] for name, entries in plan.items()
    }
    return [(name, paragraph) for name, paragraph in lines.items() if paragraph]


def design_table(
    people: People, study: Study, files: Sequence[Sequence[str]], stems: Sequence[str]
) -> pd.DataFrame:
    """List each input with its person, regressors and weight in each contrast: ``design.tsv``."""
    model, reasons = study.model, _reasons_left_out(study)
    columns: dict[str, object] = {"participant_id": people.ids, "file": list(map(" ".join, files))}
    if "source" not in model.between:
        columns["source"] = stems
    for name in filter(None, [model.within, model.repeats, model.blocks]):
        if name != NO_REPEATS:
            columns.setdefault(name, people.table_with(name).text(name))
    for name in model.between:
        values = [study.traits.get(person, {}).get(name) for person in people.ids]
        if name in study.roster.varying:
            values = list(read_covariate(people.table_with(name), name))
        columns.setdefault(name, values)
        for kind in sorted({value for value in values if isinstance(value, str)}):
            columns[f"{name}[{kind}]"] = [None if v is None else float(v == kind) for v in values]
    if model.flip_by:
        named_people, matched = mirrored_people(people, model.flip_by)
        columns["mirrored"] = np.isin(people.ids, [*named_people, *matched]).astype(int)
    for contrast in study.contrasts:
        columns[WEIGHT + contrast.name] = _input_weights(contrast, study)
    columns["left_out"] = [reasons.get(person) for person in people.ids]
    absent = [
        {
            "file" if reason == "no row" and "." in name else "participant_id": name,
            "left_out": reason,
        }
        for name, reason in people.left_out.items()
    ]
    rows = pd.DataFrame(columns).to_dict("records")
    rows = [
        rows[n] for n in sorted(range(len(rows)), key=lambda n: (in_order(people.ids[n]), stems[n]))
    ]
    return pd.DataFrame(rows + absent, columns=list(columns))


def _input_weights(contrast: Contrast, study: Study) -> np.ndarray:
    """What each input's value is multiplied by, for the sum to be the effect."""
    sizes, levels = np.linalg.norm(contrast.design.matrix, axis=0), study.levels
    each = np.zeros(len(levels))
    inverse = np.linalg.pinv(contrast.design.matrix / np.where(sizes > 0, sizes, 1))
    each[contrast.people] = contrast.design.contrast / np.where(sizes > 0, sizes, 1) @ inverse
    counts, (people, within) = Counter(study.cells), zip(*study.cells, strict=True)
    weights = each[levels.index.get_indexer(people)]
    weights *= contrast.level_weights[levels.columns.get_indexer(within)]
    weights[np.abs(weights) < 1e-10 * np.abs(weights).max()] = 0
    return np.asarray(weights / [counts[cell] for cell in study.cells])


def _reasons_left_out(study: Study) -> dict[str, str]:
    tested = {study.levels.index[n] for contrast in study.contrasts for n in contrast.people}
    return {
        person: f"no {study.lacking[person]}" if person in study.lacking else "fits no contrast"
        for person in study.levels.index
        if person not in tested
    }


def _about_people(people: People, study: Study) -> dict[str, str]:
    reasons, counts = _reasons_left_out(study), Counter(study.cells)
    entries = {
        "tested": f"{len(study.levels) - len(reasons)} of {len(study.levels)} people",
        "maps": ", ".join(filter(None, [str(len(people.ids)), people.how])),
    }
    if several := {person for (person, _), count in counts.items() if count > 1}:
        fate = "are independent repeats" if study.repeats else "are averaged"
        entries["several maps"] = f"those of {len(several)} people {fate}"
    if study.model.flip_by:
        entries["mirrored"] = about_mirroring(study.model.flip_by)
    by_reason: dict[str, list[str]] = {}
    for name, reason in {**people.left_out, **reasons}.items():
        by_reason.setdefault(reason, []).append(name)
    return entries | {
        f"left out, {reason}": named(names, "file" if reason == "no row" else "person")
        for reason, names in by_reason.items()
    }


def _about_columns(people: People, study: Study) -> dict[str, str]:
    model, entries = study.model, {}
    for name in model.between:
        values = [traits[name] for traits in study.traits.values()]
        role = "predictor" if name in model.predictors else "covariate"
        if name in study.roster.varying:
            role += " that changes within people"
        if name == model.group_by or any(isinstance(value, str) for value in values):
            role = "groups" if name == model.group_by else f"{role}, as categories"
            entries[name] = f"{role}: {_with_counts(list(map(str, values)))}"
        elif values:
            low, high = (f"{value:.6g}" for value in np.quantile(np.array(values, float), [0, 1]))
            unit = unit_of(people.table_with(name), name)
            entries[name] = f"{role}, as a quantity from {low} to {high} {unit}".strip()
    if model.within:
        levels = _with_counts([level for _, level in set(study.cells)])
        entries[model.within] = f"conditions within people: {levels}"
    if model.blocks:
        entries[model.blocks] = f"{len(set(study.roster.units))} blocks, the units of the tests"
    if model.repeats not in (None, NO_REPEATS):
        entries[str(model.repeats)] = "tells a person's independent repeats apart"
    return entries


def _about_contrast(contrast: Contrast, study: Study) -> str:
    terms, model, count = contrast.terms, study.model, contrast.design.involved.sum()
    match contrast.kind:
        case "mean":
            text = f"the mean{''.join(f' in {term}' for term in terms)}, against 0"
        case "groups":
            text = f"{terms[0]} minus {terms[1]}, so positive is higher in {terms[0]}"
        case "within":
            text = f"each person's {terms[0]} minus their {terms[1]}"
        case "predictor":
            text = f"the change for each unit of {terms[0]}"
        case "slopes":
            subject = f" of the difference {terms[3]}" if terms[3] else ""
            text = f"the slope{subject} on {terms[2]}, in {terms[0]} minus that in {terms[1]}"
        case _:
            text = f"how each person's difference {terms[0]} changes with {terms[1]}"
    others = [name for name in (*model.predictors, *model.covariates) if name not in terms]
    if contrast.kind in ("predictor", "interaction") and not contrast.design.compared:
        others = [*filter(None, [model.group_by]), *others]
    text += f"; n = {count}"
    if len(others) > _MOST_NAMED:
        others = [*others[: _MOST_NAMED // 2], f"and {len(others) - _MOST_NAMED // 2} more"]
    return f"{text}, adjusted for {', '.join(others)}" if others else text


def _with_counts(values: Sequence[str]) -> str:
    names = [f"{value} ({count})" for value, count in sorted(Counter(values).items())]
    text = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        text += f" and {len(names) - _MOST_NAMED} more"
    return text
