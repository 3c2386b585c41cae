"""The names of an atlas's labels: from a BIDS table, or from AAL's and FSL's text or XML."""

import re
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree

from ...errors import InputError, warn
from ..files import reading
from ..names import bids_suffix, parse_entities, split_extension
from ..text import read_text
from .region_names import NAME_COLUMNS, sided_names
from .table import ROW_NAMES, read_table

LabelNames = dict[int, tuple[str, str | None]]
"""Each label's name, and its network if that is stated."""

_INDEX_COLUMNS = ("index", "id", "label", "value", "number", ROW_NAMES)
_OF_THE_ATLAS = ("atlas", "seg", "scale", "desc")
"""Entities that a table must share, or a template's tissue classes would name every atlas."""


def label_table_path(file: str) -> Path:
    """Find an atlas's table; if it has none, give the name that it would have."""
    image, stem = Path(file), split_extension(file)[0]
    namesakes = [image.with_name(stem + end) for end in (".tsv", ".xml", ".nii.txt", ".txt")]
    return (
        next((path for path in namesakes if path.is_file()), None)
        or _inherited(image)
        or namesakes[0]
    )


def read_label_table(path: Path, labels: Collection[int]) -> LabelNames:
    """Read the names. Where a file numbers them in two ways, the image's ``labels`` decide."""
    if not path.exists():
        return {}
    if path.suffix == ".xml":
        return _from_xml(path)
    if path.suffix != ".txt":
        return _from_table(path)
    try:
        return _from_lookup_text(path, labels) or _from_table(path)
    except InputError as error:
        # It may well be someone's notes.
        cause = error.message.removeprefix(f"{path}: ")
        warn(f"{path.name} was not taken for the regions' names: {cause}")
        return {}


def _inherited(image: Path) -> Path | None:
    """The most specific table that applies by BIDS inheritance, up to the dataset's top."""
    entities, folders = parse_entities(image), [image.parent, *image.absolute().parents[1:4]]
    tops = [n for n, path in enumerate(folders) if (path / "dataset_description.json").exists()]

    def applies(table: Path) -> bool:
        stated = parse_entities(table)
        is_same_atlas = all(stated.get(key) == entities.get(key) for key in _OF_THE_ATLAS)
        is_bids = table.name.count("_") == len(stated)
        return is_bids and is_same_atlas and stated.items() <= entities.items()

    for folder in folders[: min(tops, default=0) + 1] if entities else ():
        suffix = f"{bids_suffix(image)}.tsv"
        tables = [file for file in folder.glob("*.tsv") if file.name.rpartition("_")[2] == suffix]
        if tables := sorted(filter(applies, tables)):
            return max(tables, key=lambda table: len(parse_entities(table)))
    return None


def _from_table(path: Path) -> LabelNames:
    table = read_table(path, required=("|".join(NAME_COLUMNS),))
    numbered = (n for n in _INDEX_COLUMNS if n in table and table.is_numeric(n))
    indices = table.numbers(next(numbered, "index"))
    if (indices % 1 != 0).any() or len(set(indices)) < len(indices):
        raise InputError(f"{table.path}: each row needs an index of its own, a whole number.")
    column = min((name for name in NAME_COLUMNS if name in table), key=table.is_numeric)
    networks = table.text("network") if "network" in table else [None] * len(table)
    return {
        int(index): (name or str(int(index)), network)
        for index, name, network in zip(indices, sided_names(table, column), networks, strict=True)
    }


def _from_lookup_text(path: Path, labels: Collection[int]) -> LabelNames | None:
    """AAL's ``1 Precentral_L 2001`` or ``FAG Precentral_L 2001``, or FreeSurfer's colour table."""
    lines = (line.split() for line in read_text(path).splitlines())
    rows = [words for words in lines if words and not words[0].startswith("#")]
    if all(len(row) == 6 and "".join(row[2:]).isdecimal() for row in rows):
        rows = [row[:2] for row in rows]
    if not rows or any(len(row) not in (2, 3) or row[1].isdecimal() for row in rows):
        return None
    numberings = [
        {int(row[column]): (row[1], None) for row in rows}
        for column in (0, -1)
        if all(row[column].isdecimal() for row in rows)
    ]
    best = max(numberings, key=lambda names: len(names.keys() & labels), default=None)
    return None if best is None else dict(best)


def _from_xml(path: Path) -> LabelNames:
    with reading(path, "an atlas's XML"):
        atlas = ElementTree.parse(path)
        # FSL numbers a probabilistic atlas's volumes from 0, and their labels from 1.
        first = int(atlas.findtext("header/type", "").strip().lower().startswith("probabil"))
        names: LabelNames = {
            first + int(label.findtext("index") or label.attrib["index"]): (
                re.sub(r"\s+", " ", label.findtext("name") or label.text or "").strip(),
                None,
            )
            for label in atlas.iter("label")
        }
    return names
