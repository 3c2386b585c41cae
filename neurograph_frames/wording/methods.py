"""A methods paragraph that states the settings an analysis really used."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..cohort.regions import scope_of
from ..graphs.kinds import GRAPH_KINDS
from ..inference.extent import N_PERMUTATIONS
from ..measures.band_measures import MEASURES
from ..measures.levels import LEVELS, measures_and_levels
from ..model.mirroring import about_mirroring
from ..results.cohort_record import CohortFacts
from ..results.record import Record
from ..results.result import Result
from ..signals.reflection import is_template_mesh
from .claims import contrast_title
from .quantities import listing

_NUMBERED = re.compile(r"\b(\w*(?:cosine|outlier))_?\d+(?:, \1_?\d+)*(?:, )?")
_AT_ZERO = [1, 0, 0, 0]
_METHOD = "(Behjat et al., 2016; Behjat, Westin et al.)"
_SEED_PAIRS = "A seed's LI was the mean over its own map and that of its mirror image."
_SCORES = (
    "A person's score was their map, adjusted for the covariates, projected by area on the effect"
    " in the other participants, and divided by that effect's squared norm less its noise; any"
    " interval came from their repeats."
)
_SAMPLING = {
    "ribbon": "Volumes were sampled trilinearly at five depths between the white and the pial"
    " surface, and those were averaged.",
    "surface": "Volumes were sampled trilinearly at the mesh's vertices.",
    "voxels": "Images were resampled trilinearly to the graph's voxels.",
}
_BRIEFLY = {
    "li": "LI",
    "level": "the map's mean (weighted by area or volume)",
    "conventional_li": f"the conventional index ({LEVELS['conventional_li'].definition}; after"
    " Wilke and Schmithorst, 2006, without their bootstrap)",
}
_DESIGNS = {
    "equal-energy": (
        "Meyer-type kernels warped until the bands held equal shares of the signals' energy"
    ),
    "published": "Meyer-type kernels warped by the signals' cumulative energy",
    "merged": "merged multiresolution B-spline kernels, with edges set by the signals' energy",
    "spectrum": "Meyer-type kernels adapted to the graph's spectrum (Shuman et al., 2015)",
    "uniform": "uniform Meyer-type kernels",
    "wavelengths": "Meyer-type kernels with edges at fixed wavelengths",
}


def methods_text(result: Result) -> str:
    record, frame = result.record, result.bands.facts
    engine = ", run by Nipype (Gorgolewski et al., 2011)" if "run_by" in record.context else ""
    sentences = [
        f"Signals were decomposed on a graph {_METHOD} with neurograph_frames"
        f" {record.version}{engine}.",
        graph_sentence(record.graph),
        *_inputs(record.inputs, record),
        "Each map's mean in every connected component was set aside.",
        frame_sentence(frame, record.settings),
    ]
    if (table := result.table("laterality")) is not None:
        sentences.append(_laterality(record.graph))
        if (
            any("grid" in item["details"] for item in record.inputs)
            and is_template_mesh(result.graph)
            and "seed" not in table
        ):
            sentences.append(
                "Volumes were mirrored both on the mesh and by reflection at x = 0, and LI was the"
                " smaller of the two, or 0 if they differed in sign."
            )
        if "own_side" in table:
            sentences.append(
                f"{_SEED_PAIRS} Each pair was tested by Student's t over up to ten consecutive"
                " segments of its run."
            )
    if result.table("eventlocked") is not None:
        before, after = record.settings["event_window"]
        sentences.append(
            f"Band energy was averaged over the {after:g} s after each onset, as change from the"
            f" {before:g} s before it."
        )
    return " ".join(sentences)


def cohort_methods_text(result: Result) -> str:
    record, frame, facts = result.record, result.bands.facts, CohortFacts.of(result.record)
    if record.is_outdated:
        return f"The methods are those in the report that version {record.version} wrote."
    sessions = f" in session(s) {', '.join(facts.sessions)}" if facts.sessions else ""
    each = f" for each {facts.within}" if facts.within else ""
    others = ""
    if (count := facts.n_pooled - facts.n_participants) > 0:
        others = (
            f", including that of {count} more who {'were' if count > 1 else 'was'} then left out"
        )
    sentences = [
        f"The data of {facts.n_participants} participants{sessions} were decomposed on a graph"
        f" {_METHOD} with neurograph_frames {record.version}.",
        graph_sentence(record.graph),
        *_inputs(facts.treatments, record),
        "Each map's mean in every connected component was set aside, and all participants' energy"
        f" was pooled with equal weights{others}.",
        frame_sentence(frame, record.settings),
        _laterality(record.graph if facts.is_corrected else record.graph | {"mirror": None}),
    ]
    if facts.has_repeats:
        repeats = f" ({facts.repeats})" if facts.repeats else ""
        sentences.append(
            f"Each square was replaced by the mean product of a participant's different"
            f" repeats{each}{repeats}, which removes independent noise; quotients were tested as"
            " quotients of each group's means, and energy in its own units."
        )
    elif facts.is_averaged:
        sentences.append(f"A participant's several maps were averaged{each}.")
    if facts.flip_by:
        sentences.append(
            "Some participants' maps were mirrored first, volumes as volumes:"
            f" {about_mirroring(facts.flip_by)}."
        )
    if facts.normalize == "mean":
        sentences.append("Before it was measured, each map was divided by its own mean.")
    if result.table("networks") is not None:
        sentences.append(_SEED_PAIRS)
    if facts.mask_share is not None:
        who = "every group and condition" if facts.group_by or facts.within else "the participants"
        sentences.append(
            f"Maps were measured where at least nine in ten of {who} had data, or else all but one"
            f" person ({facts.mask_share:.1%} of the graph); a participant's remaining holes were"
            " left out.",
        )
    tests = _tests(facts, result) if facts.questions else ["No statistical test was made."]
    foci = result.table("foci")
    if foci is not None and "place" in foci and len(foci):
        tests += _naming(record, facts.atlases, facts.naming)
    if facts.atlases:
        sentences.append(
            f"Measures were also taken in the regions of {listing(list(facts.atlases))}, with"
            " a left and a right region of the same name counting as one. A band was tested in a"
            " region only if its filter stayed mostly inside, and for maps only as far as the"
            " region, filtered by itself, agreed."
        )
    return "\n\n".join(" ".join(paragraph) for paragraph in (sentences, tests))


def deviation_methods_text(result: Result, brief: bool = False) -> str:
    record, context = result.record, result.record.context
    lengths = [f"{width:g}" for width in context["widths"][1:] if width]
    widths = f"FWHM {listing(lengths)} mm" if lengths else "four widths"
    model = (
        f"a linear model of {listing(context['covariates'])}"
        if context["covariates"]
        else "the mean"
    )
    divided = ", divided by its mean," if context["normalize"] == "mean" else ""
    asymmetry = " and its left − right difference" if record.graph["mirror"] else ""
    sentences = [
        f"Each map{divided} was compared with {context['n_controls']} controls by"
        f" neurograph_frames {record.version}."
    ]
    if not brief:
        sentences += [graph_sentence(record.graph), *_inputs(context.get("treatments", ()), record)]
    sentences.append(
        f"The map{asymmetry}, unsmoothed and smoothed along the graph ({widths}), gave z against"
        f" {model} in the controls, with the uncertainty of that fit."
    )
    if not brief:
        sentences.append(
            "Values beyond four robust standard deviations were capped before smoothing. The"
            " largest |z| was divided by the root of the person's own interquartile range of"
            " unsmoothed z (by 1.4 at most), and each width's was scaled by its median and 90th"
            " percentile among the controls and the person."
        )
    if result.table("diffuse") is None:
        sentences.append(
            "p is the rank of the largest deviation among those of the controls, each against the"
            " others."
        )
    else:
        if not brief:
            sentences.append(
                "The root mean square of the most extreme tenth of z was scaled likewise, without"
                " that division."
            )
        sentences.append(
            "The largest |z| (focal) and the most extreme tenth (diffuse) were ranked among those"
            " of the controls, each against the others. p is the rank of the better of the two"
            " ranks."
        )
    if not brief and context.get("rulers"):
        sentences.append(_SCORES)
    if not brief:
        sentences += _naming(record, context.get("atlases", ()), context.get("naming", ""))
    return " ".join(sentences)


def _model(facts: CohortFacts) -> str:
    """Name the contrasts and the covariates."""
    first_person, covariates = next(iter(facts.traits.values())), []
    for name in facts.covariates:
        coding = "categorical" if isinstance(first_person[name], str) else "linear"
        if name in facts.varying:
            coding += ", and within participants by its change"
        covariates.append(f"{name} ({coding})")
    titles = [contrast_title(name, facts) for name in facts.questions if name in facts.contrasts]
    names = listing([title[0].lower() + title[1:] for title in titles])
    text = f"In {facts.n_tested} participants, a linear model estimated {names}"
    if covariates:
        text += f", adjusted for {', '.join(covariates)}"
        if facts.group_by:
            text += "; group means refer to everyone's average covariates"
    return f"{text}."


def _tested_measures(facts: CohortFacts, tables: Sequence[pd.DataFrame]) -> list[str]:
    """Name and define each measure that has a p in the tables of tests."""
    described, phrases = measures_and_levels(), []
    tested = (name for table in tables for name in table.dropna(subset="p")["measure"])
    for name in dict.fromkeys(tested):
        definition = described[name].definition
        if name in MEASURES and MEASURES[name].scale and not facts.has_repeats:
            definition += f", as {MEASURES[name].scale}"
        phrases.append(_BRIEFLY.get(name, f"{described[name].words} ({definition})"))
    return phrases


def _tests(facts: CohortFacts, result: Result) -> list[str]:
    levels, tests = result.table("level_tests"), result.table("tests")
    assert levels is not None and tests is not None
    if all(question["exhaustive"] for question in facts.questions.values()):
        permutations = "every possible permutation"
    else:
        seed = result.record.settings["random_seed"]
        permutations = f"{facts.permutations:,} permutations, seed {seed}"
    unit = f"block ({facts.blocks})" if facts.blocks else "participant"
    sentences = [
        _model(facts),
        f"Standard errors allowed each {unit} its own variance (Bell and McCaffrey, 2002), with"
        " Satterthwaite's degrees of freedom, and two-sided p came from flipping the sign of each"
        f" {unit}'s residuals (Davidson and Flachaire, 2008; {permutations}).",
    ]
    kinds = {question["kind"] for question in facts.questions.values()}
    if facts.plan and kinds - {"mean", "within"}:
        sentences.append(
            "In tables, comparisons allowed for skew by correcting t (Johnson, 1978), where that"
            " raised p."
        )
    if measures := _tested_measures(facts, [tests, levels]):
        sentences.append(f"We tested {listing(measures)}.")
    if joint := [name for name, question in facts.questions.items() if question["kind"] == "joint"]:
        sentences.append(f"The joint test of {listing(joint)} took the mean t² of all pairs.")
    if facts.widths:
        sentences += _image_tests(facts, result)
    if (scores := result.table("scores")) is not None and len(scores):
        sentences.append(_SCORES)
    if facts.n_mirrors == 2:
        sentences.append(
            "Volumes were mirrored both on the mesh and by reflection at x = 0, and a mean"
            " laterality counted only by the weaker of the two, if they agreed in sign; the smaller"
            " effect is stated."
        )
    if facts.has_margin and facts.is_corrected:
        sentences.append(
            "A mean difference between the sides counted only beyond what an error in their"
            " registration could give (3 mm on a human cortex, times the slope of the cohort's"
            " pattern), and its interval was widened by that margin."
        )
    return [*sentences, _correction(facts, {scope_of(region) for region in tests["region"]})]


def _correction(facts: CohortFacts, scopes: set[str]) -> str:
    """Describe the correction for multiple comparisons."""
    apart = ""
    if "parcel" in scopes:
        networks = ", networks" if "network" in scopes else ""
        apart = f", separately for the whole graph{networks} and parcels"
    questions = ["mean laterality", "the mean map"]
    if any(question["kind"] != "mean" for question in facts.questions.values()):
        questions.insert(0, "differences")
    text = (
        "Family-wise error was controlled by the maximum statistic (Nichols and Holmes, 2002)"
        f" within each measure or image and contrast{apart}. The p of findings was further"
        " corrected over all tests of the same question, by their smallest p in shared"
        f" permutations; the questions were about {listing(questions)}."
    )
    if facts.measures:
        text += f" Only {listing(list(facts.measures))} were named beforehand, and count for it."
    return text


def _image_tests(facts: CohortFacts, result: Result) -> list[str]:
    effects, has_extent = (
        result.table("effects"),
        any("desc-extent" in n for n in result.image_names()),
    )
    lengths = [f"{width:g}" for width in facts.widths[1:] if width]
    widths = f"FWHM {listing(lengths)} mm" if lengths else "three widths"
    asymmetry = " and their left − right differences" if facts.is_corrected else ""
    sentences = [
        f"Foci were sought in the maps{asymmetry}, unsmoothed and smoothed along the graph by the"
        f" heat kernel ({widths}), by the largest |t| over all widths and over the vertices where"
        " three quarters of the participants had data. At each width, |t| was first divided by the"
        " 90th percentile of its maxima in the permutations. In an unbalanced comparison a focus"
        " also had to pass under 500 shuffles of the labels (Freedman and Lane, 1983). Intervals at"
        " peaks took the threshold of that search, and sizes were taken at half the peak's height,"
        " less the smoothing's own width."
    ]
    if has_extent:
        sentences.append(
            "Where a contrast had a finding, its extent was that of threshold-free cluster"
            " enhancement of the unsmoothed t (Smith and Nichols, 2009; exact, H = 2, E = 1 on a"
            f" mesh and else 0.5; up to {min(N_PERMUTATIONS, facts.permutations)} permutations,"
            " family-wise p < 0.05), with any focus that this missed. That of the left − right"
            " difference was sought only after a finding of its own."
        )
    if facts.is_series:
        return sentences
    if lengths:
        spectrum = (
            "An effect's spectrum was its squared map in each of a set of fixed bands, less the"
            " squared standard error; its wavelength was the geometric mean weighted by that"
            " energy, with an interval from the jackknife"
        )
        if effects is not None and (effects["basis"] == "focus").any():
            spectrum += (
                "; or, where the whole map's noise hid that energy, that of the heat-kernel patch"
                " whose peak smoothing lowered as much as the first focus's"
            )
        sentences.append(f"{spectrum}.")
    else:
        sentences.append(
            "An effect's spectrum was its squared map in each band, less the squared standard"
            " error."
        )
    if facts.is_spectrum_pooled:
        sentences.append("For that spectrum and its test, participants were gathered into pools.")
    return sentences


def _naming(record: Record, atlases: Sequence[str], standard: str) -> list[str]:
    sources = ["the given regions"] if atlases else []
    if standard:
        sources.append(standard)
    # A network's places are its own regions.
    if not sources or record.graph["kind"] == "matrix":
        return []
    return [f"Places were named by {', and outside those by '.join(sources)}."]


def _inputs(items: Sequence[dict[str, Any]], record: Record) -> list[str]:
    settings = record.settings
    sentences = [sentence for item in items for sentence in _signals(item, settings)]
    if record.graph.get("space") == "MNI" and any(item["details"].get("grid") for item in items):
        sentences.insert(
            0, "Volumes were taken to lie in MNI space, and were not registered further."
        )
    # How many drifts and outliers a run has is its own affair.
    general = (_NUMBERED.sub(r"\1 terms, ", sentence) for sentence in sentences)
    # No background is sought in a time series, or on a network.
    kinds = {item["details"]["signal_type"] for item in items}
    is_sought = record.graph["kind"] != "matrix" and not (
        kinds and kinds.isdisjoint(("maps", "pet"))
    )
    missing = _missing(settings) if is_sought or settings["missing_value"] != "auto" else []
    return [*dict.fromkeys(sentence.replace(", )", ")") for sentence in general), *missing]


def _missing(settings: dict[str, Any]) -> list[str]:
    value = settings["missing_value"]
    if value == "auto":
        return ["Zeros that joined an image's empty background were treated as missing."]
    return [] if value is None else [f"Values of {value:g} were treated as missing."]


def frame_sentence(frame: dict[str, Any], settings: dict[str, Any]) -> str:
    text = f"A Parseval frame of {frame['n_bands']} bands was "
    kernels = _DESIGNS.get(frame["design"], "prototype kernels")
    applied = (
        " The kernels were applied by Chebyshev expansion (Hammond et al., 2011), to a tolerance of"
        f" {max(settings['tolerance'], frame['tightness_error']):.2g}."
    )
    if not frame["designed_here"]:
        return (
            text + f"supplied, made of {kernels.replace('the signals', 'other signals')}.{applied}"
        )
    text += f"built from {kernels}"
    if frame["energy_fraction"] < 1:
        text += f"; the last band took what lay beyond {frame['energy_fraction']:.0%} of the energy"
    text += ". Energy was measured " + (
        f"from {frame['n_moments']} Chebyshev moments"
        if frame["n_moments"]
        else "by eigendecomposition"
    )
    if settings["design_volumes"]:
        text += (
            f", on at most {settings['design_volumes']} random volumes a run (seed"
            f" {settings['random_seed']})"
        )
    if settings["noise_floor"]:
        text += f", less a white-noise floor fitted above {settings['noise_floor']:g} λmax"
    return f"{text}.{applied}"


def graph_sentence(graph: dict[str, Any]) -> str:
    operator = (
        "Laplace–Beltrami operator"
        if graph["laplacian"] == "beltrami"
        else f"{graph['laplacian']} Laplacian"
    )
    return f"{GRAPH_KINDS[graph['kind']].methods(graph)}, and its {operator} defined the spectrum."


def _laterality(graph: dict[str, Any]) -> str:
    text = (
        "Each band's laterality index (LI) was (L − R) / (L + R), where L and R are the mean"
        " squared coefficients of the left and the right data"
    )
    if graph.get("mirror"):
        text += (
            ". To cancel the anatomy's own asymmetry, each side's data were measured on both sides'"
            f" anatomy, wherever both sides had data; sides were matched by {graph['mirror']}."
        )
    else:
        text += ". For lack of a valid mirror it was uncorrected, and no side was said to lead."
    if graph.get("midplane", _AT_ZERO) != _AT_ZERO:
        text += " The sides were parted at the anatomy's own midline, not at x = 0."
    return text


def _signals(item: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    source, details, sentences = item["source"], item["details"], []
    if "sampling" in details:
        sentences.append(_SAMPLING[details["sampling"]])
    if "confounds" in details:
        steps = ["each vertex's temporal mean was removed"]
        if names := details["confounds"]:
            steps.append(f"confounds ({', '.join(names)}) were regressed out")
        steps += [
            f"a {kind}-pass filter was applied at {settings[f'{kind}_pass']:g} Hz"
            for kind in ("high", "low")
            if settings[f"{kind}_pass"]
        ]
        library = " with nilearn (Abraham et al., 2014)" if len(steps) > 1 else ""
        sentences.append(f"In time series, {' and '.join(steps)}{library}.")
        rules = []
        if source.get("confounds"):
            rules.append("those marked as not in steady state")
        if source.get("outliers"):
            rules.append("those that XCP-D marked or removed")
        if settings["dummy_scans"]:
            rules.append(f"the first {settings['dummy_scans']}")
        if settings["fd_threshold"]:
            rules.append(
                f"those with a framewise displacement above {settings['fd_threshold']:g} mm"
            )
        if rules:
            sentences.append(f"The censored volumes were {' and '.join(rules)}.")
    if details["signal_type"] == "seeds":
        sentences.append(
            f"The signals were the correlation maps of {details['n_volumes']}"
            " parcels' mean time courses."
        )
    if details.get("corrected_decay"):
        sentences.append("PET was corrected for decay to the time of the injection.")
    if details["signal_type"] == "pet" and details.get("n_frames", 2) > 1:
        window = (
            "from {:g} to {:g} s after the injection".format(*settings["pet_window"])
            if settings["pet_window"]
            else "over the whole scan"
        )
        unsure = "" if "n_frames" in details else ", if any,"
        sentences.append(f"PET frames{unsure} were averaged {window}, weighted by duration.")
    if source.get("reference_region"):
        sentences.append("Uptake was divided by its mean in a reference region (SUVR).")
    if source.get("transforms"):
        sentences.append("Images were brought to the graph through the given transforms.")
    return sentences
