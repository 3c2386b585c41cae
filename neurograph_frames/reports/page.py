"""The building blocks of a report, and the one HTML file they end up in."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure
from matplotlib.text import Text

from .._version import __version__
from ..io.files import PathLike, write_text
from ..plotting.saving import Picture, picture_of
from ..plotting.style import styled
from ..resources import cached_on_first, check_cancelled
from ..results.manifest import FIGURES
from ..results.publishing import subfolder
from ..wording.answers import Answer
from ..wording.quantities import table_in_words
from ..wording.references import references_in

_MOST_ROWS = 200
_LONGEST_NAME = 120


@dataclass(frozen=True)
class Drawing:
    """A figure that is not drawn yet."""

    kind: str
    subject: str
    """The contrast, input or person that tells it from others of its kind."""
    draw: Callable[[], Figure]
    shared_by: object = None
    """If given, all drawings of its kind that name this object are the same."""
    renamed: dict[str, str] = field(default_factory=dict)
    """Patterns in its labels, and what replaces them."""

    @styled
    def figure(self) -> Figure:
        figure = self.draw()
        for pattern, words in self.renamed.items():
            for label in figure.findobj(Text):
                label.set_text(re.sub(pattern, words, label.get_text()))
        return figure


class Typeset(NamedTuple):
    """A section as its page needs it."""

    title: str
    methods: str
    html: str


@dataclass
class Section:
    """One analysis or cohort: findings, then headings, figures and tables in order."""

    title: str
    warnings: Sequence[str]
    methods: str
    findings: list[tuple[str, list[str]]] = field(default_factory=list)
    """What each paragraph is about, and its sentences."""
    caveats: list[str] = field(default_factory=list)
    blocks: list[dict[str, Any]] = field(default_factory=lambda: [{"kind": "warnings"}])
    drawings: list[Drawing] = field(default_factory=list)
    """Its figures, and others that Python can ask for."""
    prefix: str = ""
    """How the names of its files start."""
    guide: list[tuple[str, str]] = field(default_factory=list)
    """The few files that matter, each with what it holds."""
    folds_details: bool = False
    """Whether its guide and its methods are folded away."""

    def place_warnings(self) -> None:
        """Move the warnings from before the first figure to here."""
        self.blocks.append(self.blocks.pop(0))

    def rename_in_figures(self, patterns: Mapping[str, str]) -> None:
        for drawing in self.drawings:
            drawing.renamed.update(patterns)

    def place_guide(self) -> None:
        self.blocks.append({"kind": "guide"})

    def add_heading(self, text: str, introduction: str = "") -> None:
        self.blocks.append({"kind": "heading", "text": text, "introduction": introduction})

    def add_text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def add_lists(self, lists: Sequence[tuple[str, Sequence[str]]]) -> None:
        self.blocks.append({"kind": "lists", "lists": lists})

    def add_viewer(self, make: Callable[[], str | None], caption: str) -> None:
        self.blocks.append({"kind": "viewer", "make": make, "caption": caption})

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        self.blocks.append({"kind": "fold", "text": title})
        yield
        self.blocks.append({"kind": "unfold"})

    def add_figure(
        self, drawing: Drawing, caption: str | Callable[[], str], is_shown: bool = True
    ) -> None:
        """A caption that depends on the picture is made only as that is drawn."""
        self.drawings.append(drawing)
        if is_shown:
            self.blocks.append({"kind": "figure", "drawing": drawing, "caption": caption})

    def add_answers(
        self,
        title: str,
        answers: Sequence[Answer],
        figure: tuple[Drawing, Callable[[], str]] | None,
    ) -> None:
        """Set a contrast's answers beside its figure, which comes with its caption."""
        block: dict[str, Any] = {"kind": "answers", "title": title, "answers": answers}
        if figure is not None:
            self.drawings.append(figure[0])
            block["drawing"], block["caption"] = figure
        self.blocks.append(block)

    def add_table(
        self,
        table: pd.DataFrame,
        caption: str,
        folded: bool = False,
        links: Mapping[str, str] | None = None,
    ) -> None:
        """``links`` lead from the first column's cells. Such a table is an index, and whole."""
        most = len(table) if links else _MOST_ROWS
        if len(table) > most:
            caption += f" (the first {_MOST_ROWS} of {len(table):,} rows)"
        worded = table_in_words(table.head(most))
        rows = [[_cell(value) for value in row] for row in worded.itertuples(index=False)]
        self.blocks.append(
            {
                "kind": "table",
                "columns": list(zip(worded, table, strict=True)),
                "rows": rows,
                "caption": caption,
                "folded": folded,
                "links": links or {},
            }
        )


def write_page(
    path: PathLike,
    title: str,
    sections: Sequence[Section],
    failures: Sequence[str] = (),
    introduction: str = "",
    is_sheet: bool = False,
    results_at: str | None = None,
) -> list[Path]:
    """Draw and write a page. With ``is_sheet``, it is set to print on one.

    If the page knows where its results are, it links to them, and its figures' files follow it in
    the list.
    """
    folder = None if results_at is None else subfolder(Path(path).parent, FIGURES)
    drawn, figure_files = typeset(sections, folder, results_at)
    return [join_sections(path, title, drawn, failures, introduction, is_sheet), *figure_files]


def typeset(
    sections: Sequence[Section], folder: Path | None = None, results_at: str | None = None
) -> tuple[list[Typeset], list[Path]]:
    """Draw sections as HTML. Also returns their figures' files in any ``folder``."""
    files = draw_blocks(sections, folder)
    html = partial(render, "section.html", results_at=results_at)
    return [Typeset(part.title, part.methods, html(section=part)) for part in sections], files


def join_sections(
    path: PathLike,
    title: str,
    sections: Sequence[Typeset],
    failures: Sequence[str] = (),
    introduction: str = "",
    is_sheet: bool = False,
) -> Path:
    """Write the page of sections that are drawn already."""
    html = render(
        "page.html",
        title=title,
        introduction=introduction,
        sections=sections,
        failures=failures,
        references=references_in(" ".join(section.methods for section in sections)),
        is_sheet=is_sheet,
        version=__version__,
    )
    return write_text(path, html)


def draw_blocks(sections: Sequence[Section], folder: Path | None) -> list[Path]:
    """Give each figure its picture and each viewer its page. Returns the files in ``folder``."""
    files: list[Path] = []
    for section in sections:
        for block in section.blocks:
            check_cancelled()
            if block["kind"] == "viewer":
                block["page"] = block["make"]()
            elif "drawing" in block:
                base = folder and _free_name(folder, section, block["drawing"])
                block["picture"] = _picture(block["drawing"], base)
                if callable(block["caption"]):
                    block["caption"] = block["caption"]()
                files += block["picture"].files
    return files


def _picture(drawing: Drawing, base: Path | None) -> Picture:
    if base or drawing.shared_by is None:
        return picture_of(drawing.figure(), base)
    if drawing.kind not in (known := _shared_pictures(drawing.shared_by)):
        known[drawing.kind] = picture_of(drawing.figure())
    return known[drawing.kind]


@cached_on_first()
def _shared_pictures(_owner: object) -> dict[str, Picture]:
    return {}


def _free_name(folder: Path, section: Section, drawing: Drawing) -> Path:
    """The first figure of a kind is named after that alone."""
    start, subject = section.prefix + drawing.kind, re.sub(r"[^A-Za-z0-9]+", "-", drawing.subject)
    second = f"{start}_{subject.strip('-')[:_LONGEST_NAME]}".rstrip("_")
    names = chain([start, second], (f"{second}_{number}" for number in count(2)))
    # Some file systems ignore case.
    taken = {file.stem.casefold() for file in folder.glob("*.png")}
    return folder / next(name for name in names if name.casefold() not in taken)


def render(template: str, **content: object) -> str:
    return _environment().get_template(template).render(**content)


@cache
def _environment() -> Environment:
    loader = PackageLoader("neurograph_frames.reports")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return str(value)
