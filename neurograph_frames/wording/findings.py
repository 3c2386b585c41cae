"""What a cohort's tests found: three answers for each contrast, and what stands behind them.

A finding passes ``p_study``. What passes only ``p_fwe`` is exploratory, and stands apart.
"""

from dataclasses import dataclass, field

import pandas as pd

from ..cohort.regions import WHOLE
from ..errors import print_paragraphs
from ..resources import cached_on_first
from ..results.cohort_record import CohortFacts, in_reading_order
from ..results.result import Result
from .answers import Answer, three_answers
from .claims import contrast_title, words_for
from .contrast_tests import ContrastTests
from .quantities import listing

_MOST_EXPLORATORY = 3
HOW_CORRECTED = (
    "A finding's p is corrected over all tests of its kind: of differences and slopes, of the mean"
    " sides, or of the mean map. The three kinds are corrected apart."
)
HOW_TO_READ = "Brackets hold 95 % intervals. p is corrected for multiple tests."


@dataclass(frozen=True)
class ContrastFindings:
    title: str
    answers: list[Answer]
    further: list[str] = field(default_factory=list)
    """The findings in the measures, with the evidence and detail that the answers leave out."""
    exploratory: list[str] = field(default_factory=list)
    unstated: list[str] = field(default_factory=list)
    """The measures that the answers say nothing of, though they have a finding."""

    @property
    def has_finding(self) -> bool:
        return any(answer.has_finding for answer in self.answers)

    @property
    def text(self) -> str:
        return " ".join(sentence for answer in self.answers for sentence in answer.sentences)


@cached_on_first()
def cohort_findings(result: Result) -> dict[str, ContrastFindings]:
    """Describe each contrast that was asked about, comparisons first."""
    facts, findings = CohortFacts.of(result.record), {}
    for name in in_reading_order(facts):
        title = contrast_title(name, facts)
        if result.record.is_outdated:
            findings[name] = ContrastFindings(title, [Answer("", [_outdated(result)])])
        elif (tests := ContrastTests(result, name, facts)).was_tested:
            findings[name] = _findings(tests, title)
    return findings


def print_findings(result: Result) -> None:
    """Show each contrast's answers, with their evidence beneath."""
    findings = cohort_findings(result).values()
    for contrast in findings:
        print_answers(contrast)
    if findings and not result.record.is_outdated:
        print(HOW_TO_READ)


def print_answers(contrast: ContrastFindings) -> None:
    lines = [
        "\n".join([_in_line(answer), *map(str, answer.evidence)]) for answer in contrast.answers
    ]
    if contrast.unstated:
        lines.append(f"The report has further findings, on {listing(contrast.unstated)}.")
    print_paragraphs([(contrast.title, lines)])


def _in_line(answer: Answer) -> str:
    return " ".join([f"{answer.question}:", *answer.sentences]).removeprefix(": ")


def _findings(tests: ContrastTests, title: str) -> ContrastFindings:
    answers = three_answers(tests)
    stated = [claim for answer in answers for claim in answer.claims]
    further = [
        claim.in_full
        for claim in tests.findings
        # In full, a claim also tells of its other bands and regions.
        if claim not in stated or ";" in claim.in_full
        if not (tests.is_baseline and claim.name == "level")
    ]
    counts = tests.tests["n"][tests.tests["region"] == WHOLE].dropna().tolist()
    counts = counts or tests.effects.get("n", pd.Series()).tolist() or [tests.facts.n_tested]
    about = [f"n = {max(counts):.0f}", tests.facts.effect_units(tests.name)]
    exploratory = [claim.in_full for claim in tests.exploratory[:_MOST_EXPLORATORY]]
    title += f" ({'; '.join(filter(None, about))})"
    names = {claim.name for claim in stated} | {"level"}
    unstated = [
        tests.say.sided(words_for(claim.name))
        for claim in tests.findings
        if claim.name not in names
    ]
    return ContrastFindings(title, answers, further, exploratory, list(dict.fromkeys(unstated)))


def _outdated(result: Result) -> str:
    has_maps = result.record.path("cohort.npz").name in result.record.files
    remedy = "Fit the model again with `ngf group --from`" if has_maps else "Run the analysis again"
    return (
        f"These results are from version {result.record.version}, some of whose tests were wrong,"
        f" so no finding is stated. Their tables are as they were saved. {remedy}."
    )
