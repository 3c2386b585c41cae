"""A methods paragraph that states the settings an analysis really used."""

from typing import Any

from ..io.records import Record
from ..io.text import read_json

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
}


def methods_text(record: Record) -> str:
    frame = read_json(record.path("frame.json"))
    sentences = [
        "Signals were decomposed on a graph (Behjat et al.) with neurograph_frames"
        f" {record.version}, which runs on Nipype (Gorgolewski et al., 2011).",
        _graph(record.graph),
        *dict.fromkeys(s for item in record.inputs for s in _signals(item, record.settings)),
        "Each map's mean in every connected component was set aside.",
        frame_sentence(frame, record.settings),
        f"The kernels were applied as Chebyshev polynomials of order {frame['order']}, in"
        f" {record.settings['precision']}, and the frame was tight to"
        f" {frame['tightness_error']:.1e}.",
    ]
    if (table := record.table("laterality.tsv")) is not None:
        sentences.append(
            "Each band's laterality index was (L − R) / (L + R), where L and R are the sides'"
            " mean squared coefficients."
        )
        if record.graph.get("midplane", _AT_ZERO) != _AT_ZERO:
            sentences.append("The sides were parted at the anatomy's own midline, not at x = 0.")
        if any(item["details"]["coverage"]["all"] < 1 for item in record.inputs):
            sentences.append("For this, the mirror image of any missing data was left out too.")
        if table["p"].notna().any():
            second = (
                ", and against one with its spatial variogram" if "alpha" in record.graph else ""
            )
            sentences.append(
                "Single maps were tested against a stationary Gaussian null with the map's own"
                f" spectrum{second}, with Holm's adjustment over bands."
            )
    if record.prefix + "eventlocked.tsv" in record.files:
        before, after = record.settings["event_window"]
        sentences.append(
            f"Band energy was averaged over the {after:g} s after each onset, as change from the"
            f" {before:g} s before it."
        )
    return " ".join(sentences)


def cohort_methods_text(record: Record) -> str:
    frame, context = read_json(record.path("frame.json")), record.context
    sessions = f" of session(s) {', '.join(context['sessions'])}" if context["sessions"] else ""
    sentences = [
        f"The stored moments of {context['n_participants']} participants were pooled with"
        f" equal weights (neurograph_frames {record.version}; Behjat et al.).",
        frame_sentence(frame, record.settings),
        "Everyone's signals were decomposed with this frame,"
        f" and each participant's runs{sessions} were averaged.",
    ]
    if not context["contrasts"]:
        return " ".join([*sentences, "No statistical test was made."])
    tests = []
    if any(" - " not in name for name in context["contrasts"]):
        tests.append("against zero (sign flips)")
    if differences := [name for name in context["contrasts"] if " - " in name]:
        tests.append(
            f"between groups ({context['group_by']}: {', '.join(differences)}; permutations)"
        )
    covariates = [
        f"{name} ({'categorical' if isinstance(value, str) else 'linear'})"
        for name, value in next(iter(context["design"].values()))["covariates"].items()
    ]
    adjusted = f", adjusted for {', '.join(covariates)}," if covariates else ""
    sentences.append(
        f"The laterality indices of {context['n_tested']} participants{adjusted} were tested"
        f" {' and '.join(tests)} with nilearn (Abraham et al., 2014;"
        f" {context['permutations']:,} draws, seed {record.settings['random_seed']}), two-sided,"
        " with family-wise error over bands controlled by the maximum statistic."
    )
    if context["shares_space"]:
        sentences.append(
            "Laterality images were tested in the same way, over vertices and bands together."
        )
    return " ".join(sentences)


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
    size = f"{graph['vertices']:,}"
    operator = (
        "Laplace–Beltrami operator"
        if graph["laplacian"] == "beltrami"
        else f"{graph['laplacian']} Laplacian"
    )
    if graph["kind"] == "cerebellum":
        text = (
            f"The graph joined each of {size} grey-matter voxels to its"
            f" {graph['neighbors']} neighbours"
        )
    elif graph["kind"] == "cortex":
        mesh = f"the {graph['template']} mesh" if graph["template"] else "a mesh"
        text = f"The graph was {mesh} of {size} cortical vertices"
        if graph["reference_area"]:
            text += f", each hemisphere scaled to {graph['reference_area']:g} mm²"
    elif graph["kind"] == "whitematter":
        text = (
            f"The graph joined each of {size} white-matter voxels to its {graph['neighbors']}"
            " neighbours"
            f"{' within a hemisphere' if graph['split_hemispheres'] else ''}, weighted by"
            " orientation"
            f" distributions from {graph['odf_source']} (Abramian et al., 2021; α ="
            f" {graph['alpha']:g}"
            f"{', chosen from the data' if graph['alpha_chosen_from_data'] else ''}, β ="
            f" {graph['beta']:g})"
        )
    else:
        text = f"The graph was a given adjacency matrix of {size} vertices"
    return f"{text}, and its {operator} defined the spectrum."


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
            "from {:g} to {:g} s".format(*settings["pet_window"])
            if settings["pet_window"]
            else "over the whole scan"
        )
        sentences.append(
            f"Dynamic PET frames, if any, were averaged {window}, weighted by duration."
        )
    if source.get("reference_region"):
        sentences.append("Uptake was divided by its mean in a reference region (SUVR).")
    if source.get("transforms"):
        sentences.append(
            "Images were brought to the graph through the given transforms,"
            " with trilinear interpolation."
        )
    return sentences
