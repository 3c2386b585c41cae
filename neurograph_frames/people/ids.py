"""People's ids however they are spelled, and whose a file is by its name."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import groupby, takewhile
from operator import and_
from pathlib import PurePath

from ..errors import InputError, warn
from ..io.names import split_extension
from ..io.tables.table import Table
from ..signals.source import Source

Key = tuple[str, ...]

_LABEL = re.compile(r"sub-([^\W_]*\d[^\W_]*)")
"""Also behind the letters that SPM puts before a name, but not in sub-cortical."""
_OTHER_ENTITY = re.compile(r"(?<![A-Za-z])(ses|run|half|task|acq|echo|res|den|desc|fwhm)-[^\W_]+")
_SPM_LETTERS = re.compile(r"(?<![A-Za-z])[swrmau]{1,5}(?=[A-Z])")
_SPM_PREFIX = re.compile(r"([swrmau]|[scp]\d+_?)+")
_LONGEST_PREFIX = 12
_LETTER = re.compile(r"[^\W\d_]")


def person_key(person: str) -> Key:
    """Give an id's words and numbers: ``sub-01``, ``Sub01``, ``1`` and ``1.0`` are one.

    So are ``LAB_A1`` and ``LABA1``, since a BIDS label can hold no underscore.
    """
    return _without_gaps(_id_words(person))


def in_order(person: str) -> tuple[list[tuple[int, str]], str]:
    """Sort ids by their numbers, so that no draw depends on their spelling."""
    return [(len(word) * word.isdecimal(), word) for word in person_key(person)], person


def ids_in(table: Table) -> list[str]:
    people, spellings = table.filled("participant_id"), dict[Key, str]()
    for line, person in zip(table.lines, people, strict=True):
        if (first := spellings.setdefault(person_key(person), person)) != person:
            raise InputError(
                f"{table.path}: it has both {first!r} and, on line {line}, {person!r}. Spell one"
                " person one way."
            )
    if not people:
        raise InputError(f"{table.path}: it lists nobody. Give a row for each person and file.")
    return people


def stated_label(path: str) -> str | None:
    """Find the ``sub-`` label in a file's name, or else in its own folders."""
    parts = PurePath(path).parts[:-4:-1]
    return next((match[1] for part in parts if (match := _LABEL.search(part))), None)


def people_named(paths: Sequence[str], people: Iterable[str]) -> list[list[str]]:
    """Find whom each path names: by a ``sub-`` label, or by what tells it from the other paths."""
    people = list(dict.fromkeys(people))
    known = {_id_words(person): person for person in people}
    known |= {person_key(person): person for person in people}
    folders = zip(*(PurePath(path).parent.parts for path in paths), strict=False)
    depth = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    texts = [
        _OTHER_ENTITY.sub("", "/".join([*pure.parts[depth:-1], split_extension(pure)[0]]))
        for pure in map(PurePath, paths)
    ]
    names = [os.path.basename(text) for text in texts]
    starts = (names[0][:length] for length in range(1, _LONGEST_PREFIX))
    prefixes = [
        start
        for start in starts
        if _SPM_PREFIX.fullmatch(start) and all(name.startswith(start) for name in names)
    ]

    def named_in(spelled: Iterable[str]) -> list[list[str]]:
        return _named_in(paths, list(map(_words, spelled)), known)

    owners = named_in(texts)
    for prefix in () if all(owners) else prefixes:
        pairs = zip(texts, names, strict=True)
        bare = named_in(text.removesuffix(name) + name[len(prefix) :] for text, name in pairs)
        owners = max(owners, bare, key=lambda matches: sum(map(bool, matches)))
    bare = named_in(_SPM_LETTERS.sub("", text) for text in texts)
    # Where most files are named without such letters, aMCI03 is not MCI03's.
    if sum(map(bool, bare)) <= 2 * sum(map(bool, owners)):
        return owners
    return [one or other for one, other in zip(owners, bare, strict=True)]


def check_id_column(table: Table, names: Sequence[str]) -> None:
    """Refuse a table in which another column spells the ``names`` better than the ids do.

    A running number matches any numbered file, so it must not win against the scans' own names.
    """
    ids = table.columns["participant_id"]
    rivals = {
        column: cells
        for column, cells in table.columns.items()
        if not column.startswith("file") and len(set(cells)) >= len(set(ids)) / 2 and cells != ids
        if all(_LETTER.search(cell) for cell in cells if cell) and any(cells)
        if not _are_partners(ids, cells)
    }
    if not rivals:
        return

    def rows_named(cells: list[str]) -> dict[int, int]:
        matches, rows = (
            people_named(names, filter(None, cells)),
            {c: n for n, c in enumerate(cells)},
        )
        return {
            number: rows[owners[0]] for number, owners in enumerate(matches) if len(owners) == 1
        }

    by_id, are_numbers = rows_named(ids), not any(map(_LETTER.search, ids))
    for column, cells in rivals.items():
        by_rival = rows_named(cells)
        disagree = any(ids[row] != ids[by_id.get(n, row)] for n, row in by_rival.items())
        is_better = len(by_rival) > 2 * len(by_id)
        if is_better or (are_numbers and disagree and len(by_rival) >= 0.8 * len(by_id)):
            first = next(iter(by_rival))
            how = "better than its ids do" if is_better else "too, and gives them to other rows"
            raise InputError(
                f"{table.path}: its column {column} fits the maps' names {how}:"
                f" {cells[by_rival[first]]} fits {os.path.basename(names[first])}. Call that column"
                " participant_id; or, if the ids are right, remove it."
            )


def _are_partners(ids: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether a column gives each person's twin or match, who gives them in turn."""
    pairs = {(person_key(a), person_key(b)) for a, b in zip(ids, cells, strict=True) if b}
    return all(a != b and (b, a) in pairs for a, b in pairs)


def _named_in(paths: Sequence[str], words: list[Key], known: dict[Key, str]) -> list[list[str]]:
    shared = reduce(and_, map(Counter, words)) if len(set(words)) > 1 else Counter[str]()
    owners, lengths = [], set(map(len, known))
    for path, name_words in zip(paths, words, strict=True):
        if (label := stated_label(path)) and person_key(label) in known:
            owners.append([known[person_key(label)]])
            continue
        telling = Counter(name_words) - shared
        spans = [
            range(start, start + length)
            for start in range(len(name_words))
            for length in lengths
            if len(key := name_words[start : start + length]) == length and key in known
            # Beside a label, a lone number is a session's or a contrast's.
            if any(word in telling for word in key) and not (label and length == 1)
        ]
        longest = [span for span in spans if not any({*span} < {*other} for other in spans)]
        owners.append(sorted({known[name_words[span.start : span.stop]] for span in longest}))
    return owners


def check_owners(table: Table, sources: Sequence[Source], side: int) -> None:
    """Hold each row's id against the name of its file. Ids of another scheme say nothing."""
    paths = [source.files[side] for source in sources]
    people, labels = ids_in(table), list(map(stated_label, paths))
    named = people_named(paths, people)
    is_own = [person in owners_named for person, owners_named in zip(people, named, strict=True)]
    others = [row for row, owners_named in enumerate(named) if owners_named and not is_own[row]]
    is_mostly_right = sum(is_own) >= 0.8 * len(people)
    strangers = [row for row, label in enumerate(labels) if label and not named[row]]
    is_shuffled = sorted(person for owners_named in named for person in owners_named) == sorted(
        people
    )
    if odd := others or strangers * is_mostly_right:
        row = odd[0]
        cause = (
            f"{len(odd)} row(s) have a file that is named after someone else: line"
            f" {table.lines[row]} is one [it gives {people[row]} {sources[row].citations[side]}]."
        )
        if others and (is_shuffled or (is_mostly_right and labels[row])):
            raise InputError(
                f"{table.path}: {cause} Mend the rows; or remove the column of files and give the"
                " images beside the table, to be joined by name. If the names mean something else,"
                " give the ids a letter of their own."
            )
        warn(f"In {table.path.name}, {cause} Check that the rows are right.")
    owners: dict[str, str] = {}
    for person, label in zip(people, labels, strict=True):
        if label and not odd and (first := owners.setdefault(label, person)) != person:
            warn(f"Two people have files of one label [{first} and {person}: sub-{label}].")


def _id_words(person: str) -> Key:
    words = _words(re.sub(r"(?<=\d)\.0$", "", person))
    is_prefixed = len(words) > 1 and words[0] in ("sub", "subj", "subject")
    return words[is_prefixed:] or (person,)


def _words(text: str) -> Key:
    words = re.findall(r"\d+|[^\W\d_]+", text.casefold())
    return tuple(word.lstrip("0") or "0" for word in words)


def _without_gaps(words: Key) -> Key:
    """Join words that follow each other. Numbers stay apart, since 1_23 is not 12_3."""
    runs = groupby(words, str.isdecimal)
    return tuple(
        word for are_numbers, run in runs for word in (run if are_numbers else ["".join(run)])
    )
