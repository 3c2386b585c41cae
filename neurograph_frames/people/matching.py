"""Whose each map is: from a list of images, a table of files, a pattern, a join or one stack."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path, PurePath, PureWindowsPath

import pandas as pd

from ..errors import InputError, held_warnings, named, warn
from ..graphs.graph import Graph
from ..io.files import naming_file, require_file
from ..io.images.image import Image, single_volumes
from ..io.images.opening import ImageLike, as_list
from ..io.names import parse_entities, split_extension
from ..io.tables.cells import column_key
from ..io.tables.sheets import TABLE_EXTENSIONS, TYPED
from ..io.tables.table import Table, TableLike
from ..signals.inputs import hemisphere_pair, paired, sources_from
from ..signals.sampling import open_for
from ..signals.source import Source
from .ids import check_id_column, check_owners, ids_in, people_named, person_key, stated_label
from .participants import BY_NAME, FILE_COLUMNS, NO_TABLE, People, people_table

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_MOST_ZEROS = 5
_COUNTED = re.compile(r"(#|map|vol(ume)?|col(umn)?)[\W_]*\d+", re.IGNORECASE)
_ENTITIES = {"session": "ses", "session_id": "ses", "acquisition": "acq", "tracer": "trc"}


@dataclass
class _Join:
    """Sources, each with its row of the table."""

    how: str
    rows: list[int] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    columns: dict[str, list[str]] = field(default_factory=dict)
    """What the files' names add."""
    unlisted: list[str] = field(default_factory=list)


def read_people(
    graph: Graph,
    images: ImageLike,
    table: TableLike | None = None,
    variable: str | None = None,
    others: Collection[str] = (),
) -> tuple[list[Source], People]:
    """List a cohort's inputs and their people, from images, a table of files, or both.

    The table may also list ``others``, who need no image.
    """
    is_file = isinstance(images, str | os.PathLike)
    if table is None and (
        isinstance(images, pd.DataFrame)
        or (is_file and split_extension(str(images))[1] in ("", *TABLE_EXTENSIONS))
    ):
        table, images = images, ()
    if table is None:
        sources = sources_from(images)
        if len(sources) == 1 and not others:
            raise InputError(
                f"{sources[0].name}: one image is no cohort. If it holds many people's maps, give a"
                " --table with a row for each."
            )
        return _listed(sources)
    with held_warnings() as messages:
        rows = people_table(table)
        join, ids = _join(graph, rows, table, as_list(images), variable), ids_in(rows)
        excused, used = set(map(person_key, others)), set(join.rows)
        absent = [
            n for n, person in enumerate(ids) if n not in used and person_key(person) not in excused
        ]
        present = {ids[row] for row in join.rows}
        left_out = {}
        for row in absent:
            name = f"{ids[row]} (line {rows.lines[row]})" if ids[row] in present else ids[row]
            left_out[name] = "no image"
        if absent:
            warn(f"Left out, since no image was found: {named(left_out, 'row')}.")
        if join.unlisted:
            warn(
                f"Left out, for lack of a row in {rows.path.name}: {named(join.unlisted, 'file')}."
            )
    kept, files = rows.subset(join.rows), ["".join(one.files[:1]) for one in join.sources]
    added = {} if "file_left" in kept or "file" in kept else {"file": files}
    kept = replace(kept, columns=join.columns | kept.columns | added)
    left_out |= dict.fromkeys(join.unlisted, "no row")
    return join.sources, People([ids[r] for r in join.rows], [kept], messages, left_out, join.how)


def _listed(sources: list[Source]) -> tuple[list[Source], People]:
    files = ["".join(source.files[:1]) for source in sources]
    labels = [parse_entities(source.stem).get("sub") for source in sources]
    ids = [
        f"sub-{label}" if all(labels) else source.stem
        for label, source in zip(labels, sources, strict=True)
    ]
    owners = [
        stated_label(one.stem) or stated_label(f) for one, f in zip(sources, files, strict=True)
    ]
    owners = labels if all(labels) else owners
    counts = Counter(person_key(label) for label in owners if label)
    if repeated := [label for label in owners if label and counts[person_key(label)] > 1]:
        raise InputError(
            f"Several images are sub-{repeated[0]}'s, and would count as several people. Give a"
            " table (--table), with which a person's maps are averaged or compared."
        )
    columns = {"participant_id": ids, "file": files}
    listed = Table(Path(NO_TABLE), columns, list(range(len(ids))), TYPED)
    return sources, People(ids, [listed], how="one for each person")


def _join(
    graph: Graph, table: Table, origin: TableLike, images: list[ImageLike], variable: str | None
) -> _Join:
    names = next((names for names in FILE_COLUMNS if all(name in table for name in names)), ())
    if bool(names) == bool(images):
        raise InputError(
            f"{table.path}: it names its files, and images were given too. Leave out one of them."
            if names
            else f"{table.path}: it needs the column file, or file_left and file_right. Or give the"
            " images beside it."
        )
    if names:
        columns = [_file_cells(table, origin, name) for name in names]
        return _from_cells(table, columns, table.path.parent, "as the table names them")
    if all(isinstance(image, str | os.PathLike) and is_pattern(image) for image in images):
        if len(images) > 2:
            raise InputError("Give one pattern of files, or a left and a right one.")
        columns = [[pattern] * len(table) for pattern in images]
        patterns = " and ".join(_without_fixed_folders(str(image)) for image in images)
        return _from_cells(table, columns, Path(), f"by the pattern {patterns}")
    sources = sources_from(images)
    if len(sources) == 1:
        image = open_for(graph.anatomy, sources[0].opened, variable)
        if len(table) == 1:
            return _only_row(table, sources[0])
        if image.n_volumes > 1 and not stated_label(sources[0].name):
            return _from_stack(table, sources[0], image)
    if not all(source.files for source in sources):
        raise InputError(
            "Images in memory have no names to be joined by. Put them in the table's column file."
        )
    return _by_name(table, sources, [source.files[0] for source in sources])


def is_pattern(name: str | os.PathLike[str]) -> bool:
    return bool(_PLACEHOLDER.search(str(name))) and not os.path.lexists(name)


def _without_fixed_folders(pattern: str) -> str:
    return pattern[pattern.rfind("/", 0, pattern.index("{")) + 1 :]


def _file_cells(table: Table, origin: TableLike, name: str) -> Sequence[ImageLike]:
    cells = table.filled(name)
    if not isinstance(origin, pd.DataFrame):
        return cells
    return next((origin[c].tolist() for c in origin if column_key(str(c)) == name), cells)


def _from_cells(
    table: Table, columns: Sequence[Sequence[ImageLike]], folder: Path, how: str
) -> _Join:
    join, images, first_lines = _Join(how), [], dict[str | int, int]()
    unit = "row" if table.path.suffix == "" and table.separator == TYPED else "line"
    for row, line in enumerate(table.lines):
        with naming_file(f"{table.path}, {unit} {line}"):
            parts = [_files(table, row, folder, cells[row]) for cells in columns]
            if not all(parts):
                continue
            for item in (item for part in parts for item in part):
                key = os.path.realpath(item) if isinstance(item, Path) else id(item)
                if first_lines.setdefault(key, line) != line or parts[1:] == [[item]] == parts[:1]:
                    raise InputError(
                        f"it repeats the file of line {first_lines[key]}, which would count twice."
                        " Remove the duplicate row."
                    )
            whole = [part[0] if len(part) == 1 else part for part in parts]
            images.append(hemisphere_pair(*whole) if len(whole) == 2 else whole[0])
            join.rows.append(row)
    if not images:
        raise InputError(
            f"{table.path}: no file fits {columns[0][0]}, which for its first row is"
            f" {folder / _filled_in(table, 0, str(columns[0][0]))}. Check the pattern and the ids."
        )
    join.sources = sources_from(images, pair=False)
    if all(source.files for source in join.sources):
        for side in 0, -1:
            check_owners(table.subset(join.rows), join.sources, side)
    return join


def _files(table: Table, row: int, folder: Path, cell: ImageLike) -> Sequence[ImageLike]:
    """Find a cell's image, or the files of one that fit its pattern; none if none do."""
    if not isinstance(cell, str | os.PathLike):
        return [cell]
    path, text = folder / Path(cell).expanduser(), os.path.expanduser(cell)
    if not os.path.lexists(path):
        # A table that was written on Windows has backslashes.
        path = folder / (text := PureWindowsPath(text).as_posix())
    if os.path.lexists(path) or not (_PLACEHOLDER.search(text) or glob.has_magic(text)):
        return [require_file(path)]
    # A spreadsheet drops an id's leading zeros, and sub-1* must not take sub-10's file.
    candidates = (
        sorted(
            {
                name
                for pattern in _bounded(_filled_in(table, row, text, zeros))
                for name in glob.glob(pattern, root_dir=folder)
            }
        )
        for zeros in range(_MOST_ZEROS)
    )
    fitting = next(filter(None, candidates), [])
    images = paired([require_file(folder / name) for name in fitting if name[-5:] != ".json"])
    if len(images) > 1:
        raise InputError(
            f"both {images[0][1][0]} and {images[1][1][0]} fit {cell}. Narrow the pattern."
        )
    return images[0][1] if images else []


def _filled_in(table: Table, row: int, pattern: str, zeros: int = 0) -> str:
    def cell(placeholder: re.Match[str]) -> str:
        text = (table.columns.get(column_key(placeholder[1])) or table.filled(placeholder[1]))[row]
        is_padded = column_key(placeholder[1]) == "participant_id" and text.isdecimal()
        return "0" * zeros * is_padded + glob.escape(text)

    return _PLACEHOLDER.sub(cell, pattern)


def _bounded(pattern: str) -> list[str]:
    """Spell a pattern so that a ``*`` beside a number adds no digit to it."""
    parts = re.split(r"((?<=\d)\*|\*(?=\d))", pattern)
    for place in range(1, len(parts), 2):
        parts[place] = "[!0-9]*" if parts[place - 1][-1:].isdigit() else "*[!0-9]"
    choices = [[part, ""] if place % 2 else [part] for place, part in enumerate(parts)]
    return list(map("".join, product(*choices)))


def _only_row(table: Table, source: Source) -> _Join:
    """One image and one row are each other's, unless the image's label denies it."""
    label, (person,) = stated_label(source.name), ids_in(table)
    if label and not people_named([source.name], [person])[0]:
        raise InputError(
            f"{source.name}: it is sub-{label}'s, and {table.path} lists only {person}."
        )
    return _Join("the table's only row", [0], [source])


def _from_stack(table: Table, source: Source, image: Image) -> _Join:
    """Give each volume to the person whom it names, or else to the row of its number."""
    units = {key: value for key, value in source.metadata.items() if key == "Units"}
    sources = [
        Source(source.files, f"{source.stem}_volume-{number:04d}", units, image=one)
        for number, one in enumerate(single_volumes(image), 1)
    ]
    names, keys = list(image.volume_names), set(map(person_key, ids_in(table)))
    is_counted = all(map(_COUNTED.fullmatch, names)) or names == list(map(str, range(len(names))))
    is_spelled = {*ids_in(table)} >= {*names} and keys == set(map(person_key, names))
    if names and (is_spelled or not is_counted):
        if any(people_named(names, ids_in(table))):
            return replace(_by_name(table, sources, names), how="by the names of the file's maps")
        warn(
            f"{Path(image.name).name} names its maps [{names[0]} and so on] by other than the"
            " table's ids, so they were taken in the table's order. Check that order."
        )
    if len(sources) != len(table):
        raise InputError(
            f"{image.name}: it holds {len(sources)} map(s), and {table.path.name} has {len(table)}"
            " rows. Give a row for each map, in their order."
        )
    return _Join("the file's volumes, in the table's order", list(range(len(table))), sources)


def _by_name(table: Table, sources: list[Source], names: list[str]) -> _Join:
    """Join by the id in each name; and a person's several rows, by entities such as ``ses``."""
    ids, join, entities = ids_in(table), _Join(BY_NAME), []
    check_id_column(table, names)
    rows_of: dict[str, list[int]] = {}
    for row, person in enumerate(ids):
        rows_of.setdefault(person, []).append(row)
    taken: dict[tuple[object, ...], str] = {}
    for source, name, people in zip(sources, names, people_named(names, ids), strict=True):
        remedy = "Give the files by a pattern, such as '{participant_id}_con.nii', or in a column."
        if len(people) > 1:
            raise InputError(f"{name}: it could be {people[0]}'s or {people[1]}'s. {remedy}")
        stated = (
            pair for part in PurePath(name).parts[-3:] for pair in parse_entities(part).items()
        )
        in_name = parse_entities(name).keys() - {"sub", "hemi"}
        file_entities = {k: v for k, v in stated if k in in_name or k in ("ses", "task", "run")}
        rows = (
            [row for row in rows_of[people[0]] if _agrees(table, row, file_entities)]
            if people
            else []
        )
        if len(rows) > 1:
            lines = " and ".join(str(table.lines[row]) for row in rows[:2])
            raise InputError(f"{name}: it fits lines {lines} of {table.path}. {remedy}")
        if not rows:
            join.unlisted.append(source.citations[0] if name in source.files else name)
            continue
        if (first := taken.setdefault((rows[0], *file_entities.items()), name)) is not name:
            raise InputError(f"Both {first} and {name} would be {people[0]}'s one map. {remedy}")
        join.rows.append(rows[0])
        join.sources.append(source)
        entities.append(file_entities)
    if not join.rows:
        raise InputError(
            f"{table.path}: no image is named after any of its people, such as {ids[0]}; the first"
            f" is {names[0]}. Check its participant_id column, or give the files in a column."
        )
    varying = {
        key
        for file_entities in entities
        for key in file_entities
        if any(o.get(key) != file_entities[key] for o in entities)
    }
    join.columns = {
        key: [file_entities.get(key, "") for file_entities in entities] for key in sorted(varying)
    }
    return join


def _agrees(table: Table, row: int, entities: dict[str, str]) -> bool:
    """Whether a row's session, task and so on are those of a name that states them."""
    return all(
        person_key(cells[row].removeprefix(f"{key}-")) == person_key(entities[key])
        for name, cells in table.columns.items()
        if (key := _ENTITIES.get(name, name)) in entities and cells[row]
    )
