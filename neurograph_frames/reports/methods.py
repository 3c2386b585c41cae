"""A methods paragraph that states the settings an analysis really used."""

from typing import Any

from ..core.results import Result
from ..graphs.kinds import GRAPH_KINDS
from ..group.facts import CohortFacts
from ..stats.levels import LEVELS
from ..stats.measures import MEASURES
from .wording import listing, millimetres

REFERENCES = {
    "Behjat et al.": (
        "Behjat, Westin, Ossenkoppele and Van De Ville."
        " Signal-Adapted Decomposition of Graph Signals."
    ),
    "Abramian et al.": (
        "Abramian et al. (2021). Diffusion-informed spatial smoothing of fMRI data in white"
        " matter using spectral graph filters. NeuroImage, 118095."
    ),
    "Shuman et al.": (
        "Shuman et al. (2015). Spectrum-adapted tight graph wavelet and vertex-frequency frames."
        " IEEE Transactions on Signal Processing."
    ),
    "Gorgolewski et al.": (
        "Gorgolewski et al. (2011). Nipype: a flexible, lightweight and extensible neuroimaging"
        " data processing framework in Python. Frontiers in Neuroinformatics."
    ),
    "Freedman and Lane": (
        "Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels."
        " Journal of Business and Economic Statistics."
    ),
    "Bell and McCaffrey": (
        "Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with"
        " multi-stage samples. Survey Methodology."
    ),
    "Davidson and Flachaire": (
        "Davidson and Flachaire (2008). The wild bootstrap, tamed at last. Journal of Econometrics."
    ),
    "Chung, 2005": (
        "Chung (2005). Laplacians and the Cheeger inequality for directed graphs. Annals of"
        " Combinatorics."
    ),
    "Abraham et al.": (
        "Abraham et al. (2014). Machine learning for neuroimaging with scikit-learn."
        " Frontiers in Neuroinformatics."
    ),
}

_AT_ZERO = [1, 0, 0, 0]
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
    engine = ", run by Nipype (Gorgolewski et al., 2011)" * ("run_by" in record.context)
    sentences = [
        "Signals were decomposed on a graph (Behjat et al.) with neurograph_frames"
        f" {record.version}{engine}.",
        _graph(record.graph),
        *dict.fromkeys(s for item in record.inputs for s in _signals(item, record.settings)),
        *_missing(record.settings),
        "Each map's mean in every connected component was set aside.",
        frame_sentence(frame, record.settings),
        f"The kernels were applied as Chebyshev polynomials of order {frame['order']}, in"
        f" {record.settings['precision']}, and the frame was tight to"
        f" {frame['tightness_error']:.1e}.",
    ]
    if (table := result.table("laterality")) is not None:
        sentences.append(_laterality(record.graph))
        if table["p"].notna().any():
            sentences.append(
                "Single maps were tested against a stationary Gaussian null with the map's own"
                " spectrum, with Holm's adjustment over bands."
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
    sessions = f" of session(s) {', '.join(facts.sessions)}" if facts.sessions else ""
    each = f" for each {facts.within}" if facts.within else ""
    sentences = [
        f"The data of {facts.n_participants} participants were decomposed on a graph (Behjat et"
        f" al.) with neurograph_frames {record.version}.",
        _graph(record.graph),
        *_missing(record.settings),
        "Each map's mean in every connected component was set aside, and all participants' energy"
        " was pooled with equal weights.",
        frame_sentence(frame, record.settings),
        _laterality(record.graph if facts.is_corrected else record.graph | {"mirror": None}),
        f"Each square was replaced by the mean product of a participant's different repeats{each}"
        f"{f' ({facts.repeats})' * bool(facts.repeats)}, which removes independent noise; quotients"
        " were tested as quotients of each group's means, and energy in its own units."
        if facts.has_repeats
        else f"Any repeats{sessions} were averaged within each participant{each}.",
    ]
    if facts.mask_share is not None:
        sentences.insert(
            -3,
            "Maps were measured where nine in ten of every group, or all but one, had data"
            f" ({facts.mask_share:.1%} of the graph); a participant's remaining holes were left"
            " out.",
        )
    tests = _tests(facts, result) if facts.questions else ["No statistical test was made."]
    return " ".join([*sentences, *tests])


def deviation_methods_text(result: Result, brief: bool = False) -> str:
    record, context = result.record, result.record.context
    lengths = [millimetres(width) for width in context["widths"][1:] if width]
    widths = f"FWHM {listing(lengths)} mm" if lengths else "four widths"
    model = (
        f"a linear model of {listing(context['covariates'])}"
        if context["covariates"]
        else "the mean"
    )
    sentences = [
        f"Each map{', divided by its mean,' * (context['normalize'] == 'mean')} was compared with"
        f" {context['n_controls']} controls by neurograph_frames {record.version}.",
        *[_graph(record.graph), *_missing(record.settings)] * (not brief),
        f"The map{' and its left − right difference' * bool(record.graph['mirror'])}, unsmoothed"
        f" and smoothed along the graph ({widths}), gave z against {model} in the controls, with"
        " the uncertainty of that fit.",
        *[
            "Values beyond four robust standard deviations were capped before smoothing. The"
            " largest |z| was divided by the root of the person's own interquartile range of"
            " unsmoothed z (by 1.4 at most), and each width's was scaled by its median and 90th"
            " percentile among the controls and the person."
        ]
        * (not brief),
        "p is the rank of the largest deviation among those of the controls, each against the"
        " others.",
    ]
    return " ".join(sentences)


def _tests(facts: CohortFacts, result: Result) -> list[str]:
    one, exhaustive = (
        next(iter(facts.traits.values())),
        [q["exhaustive"] for q in facts.questions.values()],
    )
    covariates = [
        f"{name} ({'categorical' if isinstance(one[name], str) else 'linear'}"
        f"{', and within participants by its change' * (name in facts.varying)})"
        for name in facts.covariates
    ]
    adjusted = f", adjusted for {', '.join(covariates)}" if covariates else ""
    draws = f"{facts.permutations:,} draws, seed {result.record.settings['random_seed']}"
    draws = "every possible draw" if all(exhaustive) else draws
    names = listing([name for name in facts.questions if name in facts.contrasts])
    start = f"In {facts.n_tested} participants, a linear model gave the contrasts {names}{adjusted}"
    levels, tests = result.table("level_tests"), result.table("tests")
    if levels is None or tests is None:
        return [
            f"{start}. They were tested by sign flips and permutations (Freedman and Lane, 1983;"
            f" {draws}), two-sided, with family-wise error over bands and any regions or clusters"
            " controlled by the maximum statistic."
        ]
    unit = f"block ({facts.blocks})" if facts.blocks else "participant"
    described: dict[str, Any] = MEASURES | LEVELS
    tested = dict.fromkeys(
        name for t in (tests, levels) for name in t.dropna(subset="p")["measure"]
    )
    scales = {
        n: f", as {m.scale}" for n, m in MEASURES.items() if m.scale and not facts.has_repeats
    }
    words = [f"{described[n].words} ({described[n].definition}{scales.get(n, '')})" for n in tested]
    is_adjusted = bool(covariates and facts.group_by)
    sentences = [
        start + "; group means refer to everyone's average covariates" * is_adjusted + ".",
        f"Standard errors allowed each {unit} its own variance (Bell and McCaffrey, 2002), with"
        " Satterthwaite's degrees of freedom, and two-sided p came from flipping the sign of each"
        f" {unit}'s residuals (Davidson and Flachaire, 2008; {draws}).",
        *[
            "In tables, comparisons allowed for skew by Johnson's correction of t, where that"
            " raised p."
        ]
        * bool(
            facts.plan
            and any(own["kind"] not in ("mean", "within") for own in facts.questions.values())
        ),
        *[f"We tested {listing(words)}."] * bool(words),
    ]
    if joint := [name for name, own in facts.questions.items() if own["kind"] == "joint"]:
        sentences.append(f"The joint test of {listing(joint)} took the mean t² of all pairs.")
    if facts.widths:
        sentences += _image_tests(facts)
    if facts.n_mirrors == 2:
        sentences.append(
            "Volumes were mirrored both on the mesh and by reflection at x = 0, and a mean"
            " laterality counted only by the weaker of the two, if they agreed in sign."
        )
    named = f" Only {listing(list(facts.measures))} were named beforehand, and count for it."
    return [
        *sentences,
        "Family-wise error was controlled by the maximum statistic within each measure or image and"
        " contrast, with the whole graph, networks and parcels apart; and over all of those, for"
        " differences, for mean laterality and for the mean map, by the smallest p in shared draws."
        + named
        * bool(facts.measures),
    ]


def _image_tests(facts: CohortFacts) -> list[str]:
    lengths = [millimetres(width) for width in facts.widths[1:] if width]
    widths = f"FWHM {listing(lengths)} mm" if lengths else "three widths"
    return [
        f"Foci were sought in the maps{' and their left − right differences' * facts.is_corrected},"
        f" unsmoothed and smoothed along the graph by the heat kernel ({widths}), by the largest"
        " |t| over vertices and widths, each width's scaled by its 90th percentile in the draws,"
        " where three quarters of the participants had data.",
        *[
            "An effect's spectrum was its squared map in each of a set of fixed bands, less the"
            " squared standard error; its wavelength was the geometric mean weighted by that"
            " energy, with an interval from the jackknife; or, where the whole map's noise hid that"
            " energy, that of the heat-kernel patch whose peak smoothing lowered as much as the"
            " first focus's."
        ]
        * (bool(lengths) and not facts.is_series),
        *["An effect's spectrum was its squared map in each band, less the squared standard error."]
        * (not lengths and not facts.is_series),
        "Laterality images and band maps were tested by cluster mass (clusters formed at two-sided"
        " p < 0.001 and weighted by size; corrected over all bands).",
    ]


def _missing(settings: dict[str, Any]) -> list[str]:
    value = settings["missing_value"]
    if value == "auto":
        return ["Zeros that joined an image's empty background were treated as missing."]
    return [] if value is None else [f"Values of {value:g} were treated as missing."]


def frame_sentence(frame: dict[str, Any], settings: dict[str, Any]) -> str:
    text = f"A Parseval frame of {frame['n_bands']} bands was "
    kernels = _DESIGNS.get(frame["design"], "prototype kernels")
    if not frame["designed_here"]:
        return text + f"supplied, made of {kernels.replace('the signals', 'other signals')}."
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
    return text + "."


def references_in(text: str) -> list[str]:
    return [reference for key, reference in REFERENCES.items() if key in text]


def _graph(graph: dict[str, Any]) -> str:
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
        text += ", uncorrected for the anatomy's own asymmetry."
    if graph.get("midplane", _AT_ZERO) != _AT_ZERO:
        text += " The sides were parted at the anatomy's own midline, not at x = 0."
    return text


def _signals(item: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    source, details, sentences = item["source"], item["details"], []
    if "n_censored" in details:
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
        rules = ["those marked as not in steady state"] if source.get("confounds") else []
        rules += ["those that XCP-D marked or removed"] if source.get("outliers") else []
        rules += [f"the first {settings['dummy_scans']}"] if settings["dummy_scans"] else []
        rules += (
            [f"those with a framewise displacement above {settings['fd_threshold']:g} mm"]
            if settings["fd_threshold"]
            else []
        )
        if rules:
            sentences.append(f"The censored volumes were {' and '.join(rules)}.")
    if details["signal_type"] == "seeds":
        sentences.append(
            f"The signals were the correlation maps of {details['n_volumes']}"
            " parcels' mean time courses."
        )
    if details["signal_type"] == "pet":
        window = (
            "from {:g} to {:g} s after the injection".format(*settings["pet_window"])
            if settings["pet_window"]
            else "over the whole scan"
        )
        sentences.append(
            f"Dynamic PET frames, if any, were averaged {window}, weighted by duration."
        )
    if source.get("has_empty_background") and settings["missing_value"] is None:
        sentences += _missing({"missing_value": "auto"})
    if source.get("reference_region"):
        sentences.append("Uptake was divided by its mean in a reference region (SUVR).")
    if source.get("transforms"):
        sentences.append(
            "Images were brought to the graph through the given transforms,"
            " with trilinear interpolation."
        )
    return sentences
