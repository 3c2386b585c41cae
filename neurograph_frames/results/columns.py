"""The tables that each kind of result has, and what their columns mean."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..measures.band_measures import MEASURES
from ..measures.levels import measures_and_levels
from ..model import description
from .record import CORRELATIONS, DEVIATIONS, RECORD_NAMES

_BOTH_TABLES = {
    "bands": "The frame's bands, coarse to fine.",
    "profile": "The energy in each SOSKS57 kernel.",
}
ANALYSIS_TABLES = _BOTH_TABLES | {
    "energy": "Each volume's energy by band.",
    "measures": "Each map's measures by band, as `ngf group` takes them.",
    "laterality": "Laterality by band.",
    "levels": "The conventional laterality index of each map that has both signs.",
    "networks": "The laterality of each network's seed pairs.",
    "eventlocked": "Band energy around each trial type's onsets, as change from baseline.",
}
COHORT_TABLES = _BOTH_TABLES | {
    "design": "Each input as the model understood it, and those that were left out.",
    "measures": "Each participant's measures under the cohort's frame, averaged over repeats.",
    "tests": "Permutation tests by measure, contrast, region and band.",
    "clusters": "Clusters in the bands, in results of versions before 0.4.",
    "foci": "Foci of the map and of its asymmetry, the strongest first.",
    "peaks": "The regions that each finding's extent reaches; most of the squared effect first.",
    "bounds": "The size of effect that is ruled out everywhere, at each width of smoothing.",
    "scores": "How far each person shows each contrast's effect, by a ruler that they are not in.",
    "accuracy": "How well those scores tell the groups apart, follow the predictor, or repeat.",
    "scales": "The spectrum of each contrast's effect on the map.",
    "effects": "The wavelength of each contrast's effect on the map, where there is one.",
    "levels": "What belongs to no band: each participant's level and left − right difference.",
    "level_tests": "Permutation tests by level, contrast and region.",
    "checks": "Whether the maps in a contrast differ in how they were scanned or processed.",
    "repeats": "Each band's share of noise, and how well single repeats agree.",
    "quality": "How each input compares with the cohort.",
    "laterality": "Permutation tests of LI, by contrast and band.",
    "indices": "Each participant's laterality under the cohort's frame, averaged over runs.",
    "eventlocked": "Band energy around onsets: the mean over participants of their mean change.",
    "networks": "The laterality of each network's seed pairs: the participants' mean.",
    "warps": (
        "Each participant's cumulative energy, and its distance from the cohort's and from white"
        " noise's."
    ),
}
DEVIATION_TABLES = _BOTH_TABLES | {
    "deviations": "Each person's p against the controls.",
    "foci": "Where each person's map, or its asymmetry, deviates; the strongest first.",
    "diffuse": "Where the most extreme tenth of z lies, in each person who deviates diffusely.",
    "measures": "Each person's measures and levels, and their places among the controls'.",
    "checks": "How each scan compares with the controls' scans.",
    "scores": "How far each person shows each effect that the cohort found, and their dominance.",
    "controls": "How far each control deviates from the others.",
}
CORRELATION_TABLES = {
    "correlations": "The effect's correlation with each reference, over the whole map and by band.",
    "coupling": "Whether a person's two maps are more alike than two people's.",
}
TABLES = {
    "analysis": ANALYSIS_TABLES,
    "group": COHORT_TABLES,
    DEVIATIONS: DEVIATION_TABLES,
    CORRELATIONS: CORRELATION_TABLES,
}
FRAME_TABLES = (*_BOTH_TABLES, "warps")
EVIDENCE_TABLES = (
    *("bands", "tests", "level_tests", "foci", "scales", "effects", "checks"),
    *("peaks", "bounds", "deviations", "diffuse", "scores", "accuracy", *CORRELATION_TABLES),
    *("energy", "laterality", "networks", "eventlocked"),
)
"""Those from which findings are stated."""
_DEVIATION_COLUMNS = {
    "p": "The person's rank among the controls, allowing for both statistics and for every place,"
    " width and image; n/a if nothing deviates but a gap could not be tested.",
    "p_focal": "The same for the focal statistic alone: the largest |z|, discounted for spread.",
    "p_diffuse": "The same for the diffuse one alone: the RMS of the most extreme tenth of z.",
    "p_map": "The same for the map alone, allowing for both statistics.",
    "p_asymmetry": "The same for its asymmetry alone.",
    "kind": "Of the deviation: focal, diffuse or both; n/a unless p is below 0.05.",
    "largest_z": "The largest |z| of any image and width.",
    "n_reaching": "The number of controls whose largest |z| is at least that.",
    "p_fwe": "The focus's smallest p, corrected over the image's vertices and widths.",
    "p_study": "Its p, corrected over both images and never below the person's p. A finding"
    " passes this.",
    "n_controls": "The number of controls behind it.",
    "n_doubts": "The number of messages about this person, which their report gives.",
    "gap_size": "The size of an unusual patch without data where all controls have them, or 0.",
    "gap_place": "Where that patch lies.",
    "spread": "The spread of the unsmoothed z over the map; about 1 in a typical control.",
    "side": "Of the map: left, right, both or midline. Of an asymmetry: the side that clearly"
    " departs further, or else either.",
    **{f"side_{name}": f"The peak's {name} on that side." for name in (*"xyz", "region", "place")},
    "fwhm": "The width of smoothing at which the peak stands out most; n/a on a network.",
    "effect": "The peak's value less what is expected, in the map's units, smoothed by fwhm.",
    "z_score": "The deviation in standard deviations, with the uncertainty of the controls' fit.",
    "z_left": "For an asymmetry: the map's z on the left, less the person's usual z.",
    "z_right": "The same at the mirror image.",
    "size": "The focus's area in mm², volume in mm³ or number of regions, at half its peak.",
    "measure": "The measure or level, as for `ngf group`.",
    "band": "The band, from 1 (coarsest); n/a for a level.",
    "value": "The person's value.",
    "percentile": "The percentage of controls below it, after adjustment. It is not corrected.",
    "ratio": "The scan's value over the controls' median.",
    "differs": "Whether that lies beyond the controls' spread, and over 2 % from 1.",
    "score": "The focal deviation from the other controls; a person's is ranked among these.",
    "diffuse_score": "The same for the diffuse deviation.",
    "is_odd": "Whether either is far above the others'.",
}
_DIFFUSE_COLUMNS = {
    "side": "Of the map: left or right if mainly there, both, midline, or either if that is not"
    " clear. Of an asymmetry: the side that clearly departs further, or else either.",
    "z_score": "The mean z of the tenth's higher or lower part. An asymmetry's is left less right.",
    "share": "That part's share of the tenth's vertices.",
    "size": "Its area in mm², volume in mm³ or number of regions.",
    "places": "The regions that hold the most of it, on its side if it has one, with shares.",
    "fwhm": "The width of smoothing at which the tenth stands out most; n/a on a network.",
}


_OF_COMPARED_BANDS = {
    "band": "The band of frame.json, from 1 (coarsest); n/a for the whole map.",
    "wavelength_mm": "The wavelength in the middle of that band.",
}
_P_OF_SEEDS = "Two-sided p of a seed pair's laterality over the run's segments, not corrected."
COLUMNS = {
    "source": "The input's name, without extension and hemisphere.",
    "volume": "The volume, map or seed within the input, from 0; n/a for a whole series.",
    "band": "The band, from 1 (coarsest).",
    "kernel": "The SOSKS57 kernel, from 1.",
    "energy": "The sum of squared coefficients, weighted by vertex area on a mesh.",
    "mean_energy": "That sum per unit of area, or per vertex: measures.tsv's energy.",
    "fraction": "The band's part of the volume's energy; n/a for a skipped volume.",
    "lambda_low": "The eigenvalue at the band's lower half-power edge (mm⁻² on a mesh).",
    "lambda_high": "The eigenvalue at the band's upper half-power edge (mm⁻² on a mesh).",
    "share": "The band's measured share of the ensemble's energy.",
    "is_residual": "Whether the band holds what lies beyond the energy fraction.",
    "wavelength_mm": "The wavelength that is typical of the band's energy; n/a if no wave is so"
    " fine.",
    "wavelength_long_mm": "The wavelength at the lower edge; n/a for the first band.",
    "wavelength_short_mm": "The wavelength at the upper edge; n/a if no wave is so fine.",
    "energy_left": "The left data's mean squared coefficient, on both sides' anatomy.",
    "energy_right": "The right data's mean squared coefficient, on both sides' anatomy.",
    "li": "(left − right) / (left + right). Positive is leftward.",
    "li_uncorrected": "LI of the band maps as they are, with the anatomy's own asymmetry.",
    "homotopy": "The correlation of the band's coefficients with its mirror image's.",
    "corrected": "False where there is no valid mirror, and so no li.",
    "measure": "The column of measures.tsv that was tested.",
    "region": "The region; 'all' is the whole graph.",
    "place": "The peak's place in words; without a side if it stands for its mirror image too.",
    "coverage": "The share of the graph where the input has data.",
    "spectrum_distance": "The RMS gap between its log band energies and the cohort's median.",
    "pattern_r": "The correlation of its pattern with the mean of the others'.",
    "mirrored_r": "The same for its mirror image.",
    "flags": "How it stands out from the cohort.",
    "li_shape": "The same index after scaling each side to unit total energy.",
    "p": "Two-sided p-value, not corrected.",
    "own_side": "How far a seed's map leans to the seed's own side, in units of LI.",
    "seed": "The parcel whose connectivity map this is.",
    "network": "The network that the seed belongs to.",
    "n_seeds": "The number of the network's seeds whose mirror image has data.",
    "share_significant": "The share of seed pairs with p < 0.05; chance alone gives 0.05.",
    "share_left": "The share of seed pairs that are significantly leftward.",
    "share_right": "The share of seed pairs that are significantly rightward.",
    "trial_type": "The kind of event.",
    "lag": "The time since the onset.",
    "n": "The number of trials, or in a group table of participants.",
    "change": "The mean change in band energy from the time before the onset.",
    "sem": "The standard error of the change.",
    "ci_low": "The lower end of the change's 95 % interval.",
    "ci_high": "The upper end of the change's 95 % interval.",
    "part": "The hemisphere, where no edge joins the two.",
    "mode": "The eigenmode, from 0; also its volume in the image.",
    "eigenvalue": "The eigenvalue (mm⁻² on a mesh).",
    "contrast": "'mean' tests LI against 0; 'B - A' tests group B against group A.",
    "effect": "The mean LI or the difference in LI, adjusted for covariates.",
    "t": "The t beyond any margin, or a weaker one by a second mirror or a region alone.",
    "p_fwe": "p corrected over bands by the maximum statistic.",
    "df": "The degrees of freedom of t, by Satterthwaite's rule.",
    "d": "The effect in standard deviations between a group's people, before any adjustment; for a"
    " slope, per standard deviation of the predictor.",
    "f": "In a joint test, the mean of t² over all pairs of groups or conditions.",
    "p_study": "p corrected over all that the run tests for this question; n/a if exploratory.",
    "p_bands": "p for this band's effect against the bands' mean effect, corrected over bands.",
    "t_volume_mirror": "t when the volume is reflected, not the mesh; 0 if that leaves under 1 % of"
    " the effect. p is the weaker one's.",
    "margin": "The effect that the error of a mesh's mirror could give; t counts what exceeds it.",
    "fwhm": "The width of smoothing at which t is largest at the peak; n/a on a network.",
    "width": "The number of that width, from 0 for none.",
    "unsmoothed": "The effect at the peak without smoothing, in the map's units.",
    "max_t": "The most extreme t anywhere in the focus, at any width.",
    "effect_energy": "The mean square of the effect's map in the band, less the noise's part.",
    "standardized": "The effect as a z score among the permutations' effects.",
    "check": "What was compared: coverage, smoothness, voxel_size or scale.",
    "ratio": "The factor by which it differs; for a slope, per standard deviation.",
    "differs": "Whether p < 0.05, and the ratio is over 2 % from 1.",
    "noise_share": "The share of one repeat's energy that the others do not have.",
    "mask_cost": "The share of the graph that the cohort's mask lost through this input.",
    "participant_id": "The participant.",
    "group": "The participant's value in the grouping column.",
    "cumulative_energy": "The share of the participant's energy below the eigenvalue.",
    "warp_to_cohort": "The largest gap between the participant's cumulative energy and the"
    " cohort's.",
    "warp_to_spectrum": "The largest gap between that curve and the one of white noise.",
}
UNITS = {
    "the input's units squared": ("energy", "mean_energy", "energy_left", "energy_right"),
    "mm": (
        *("wavelength_mm", "wavelength_long_mm", "wavelength_short_mm", "fwhm"),
        *("x", "y", "z"),
    ),
    "s": ("lag",),
    "percent of the mean baseline": ("change", "sem", "ci_low", "ci_high"),
}


def usual_files(owner: str) -> list[str]:
    """Name the files that a kind of result may have, whatever its inputs and model are called."""
    tables = TABLES[owner].keys() - {"clusters"}
    files = [f"{table}.{extension}" for table in sorted(tables) for extension in ("tsv", "json")]
    files += [RECORD_NAMES[owner], "frame.json", "moments.npz", "report.html"]
    return [*files, "cohort.npz"] if owner == "group" else files


def design_columns(table: pd.DataFrame, plan: description.Description) -> dict[str, str]:
    described = {
        "file": "Its file, or its two hemispheres'.",
        "mirrored": "1 if --flip-by had it read as its mirror image.",
        "left_out": "Why it is in no test; n/a if it is in one.",
        **{name: f"Read as {text}." for name, text in plan[description.COLUMNS].items()},
        **{
            description.WEIGHT
            + name: f"What the input's value counts for in the effect, which is {text}."
            for name, text in plan[description.CONTRASTS].items()
        },
    }
    return {name: "1 for this category, else 0." for name in table if name[-1] == "]"} | described


def columns_of(table: str, context: Mapping[str, Any]) -> dict[str, str]:
    """What a table's columns mean, where that is not what they mean in the others."""
    scales = "".join(f"; for {name} as {m.scale}" for name, m in MEASURES.items() if m.scale)
    interval = {
        f"ci_{end}": f"The {word} end of the 95 % interval, not corrected."
        for end, word in (("low", "lower"), ("high", "upper"))
    }
    tests = interval | {
        "n": "The number of participants in this test.",
        "effect": "The mean, difference or slope, adjusted for the model's other columns, in the"
        f" measure's units{scales}; with repeats, always in the measure's own.",
        "p": "Two-sided p from the permutations, not corrected.",
        "p_fwe": "p corrected over this measure and contrast's bands, and its parcels or networks.",
    }
    defined = {name: measure.definition for name, measure in measures_and_levels().items()}
    listed = {name: f"{text[0].upper()}{text[1:]}." for name, text in defined.items()}
    listed |= {
        f"{name}_{mirror}_mirror": f"{name} by the {mirror}'s mirror alone. {name} is the smaller"
        " of the two, and 0 if their signs differ; comparisons test the mesh's."
        for name in defined
        for mirror in ("mesh", "volume")
    }
    described = {
        "measures": listed,
        "levels": listed,
        "tests": tests,
        "level_tests": tests | {"measure": "The column of levels.tsv that was tested."},
        "laterality": {} if "questions" in context else {"p": _P_OF_SEEDS},
        "networks": {"n": "The number of participants.", "li": "The mean LI of the seed pairs."},
        "foci": tests
        | {
            "image": "'map', or 'asymmetry': on the left, positive where the left value is higher.",
            **{axis: f"RAS {axis} of the effect's peak, in mm." for axis in "xyz"},
            "region": "The region that holds the peak.",
            "effect": "The effect at the peak, in the map's units, smoothed by fwhm.",
            **{
                f"{name}_{end}": f"The {word} end of {what}'s 95 % interval, which holds at all"
                " places and widths at once."
                for end, word in (("low", "lower"), ("high", "upper"))
                for name, what in (("ci", "effect"), ("unsmoothed", "unsmoothed"))
            },
            "size": "The area in mm², volume in mm³ or number of regions at half the peak's height,"
            " less what smoothing adds; n/a if the peak cannot be told from a shift of the map.",
            "p_fwe": "The focus's smallest p, corrected over the image's vertices and widths.",
        },
        "peaks": {
            "image": "'map', or 'asymmetry': on the left, positive where the left value is higher.",
            "place": "The region; without a side if it stands for its mirror image too.",
            "side": "Of the map: where the region lies. Of a mean asymmetry: the higher side. Of"
            " another: the side on which the map shows more of the effect, or either.",
            "size": "The extent's area in mm², volume in mm³ or number of vertices in the region.",
            "share": "That size as a share of the region's.",
            **{axis: f"RAS {axis} of the largest effect in it, in mm." for axis in "xyz"},
            "effect": "The unsmoothed effect at that peak. A peak is chosen for being high, so this"
            " overstates it.",
            "mean_effect": "The mean effect over the extent in the region, which is chosen too.",
            "p": "The extent's smallest p in the region, corrected over the image's vertices.",
        },
        "scores": {
            "contrast": "The contrast whose effect is the ruler.",
            "image": "'map', or 'asymmetry' for each place less its mirror image.",
            "score": "For a difference, 0 is the controls' mean and 1 the other group's. For a"
            " slope, the predictor less its mean that the map suggests. For a mean or a change, 1"
            " is the cohort's, 0 none and −1 its opposite.",
            **{
                f"ci_{end}": f"The {word} end of its 95 % interval; n/a without repeats."
                for end, word in (("low", "lower"), ("high", "upper"))
            },
            "percentile": "The percentage of the controls, or else of the cohort, who score lower.",
            "p": "The share of controls who score as high; for a mean or a change, of the cohort"
            " who score as low. One-sided, and not corrected.",
            "dominance": "For a mean asymmetry: typical if the interval lies above 0, reversed if"
            " below, and else undecided; n/a without an interval.",
            "conventional_li": "Beside that, the conventional index. Positive is leftward.",
        },
        "accuracy": interval
        | {
            "image": "'map' or 'asymmetry'.",
            "statistic": "auc, the chance that someone of the other group scores above a control; r"
            " with the predictor, given the covariates; or the reliability of one repeat's score.",
            "estimate": "Its value, from scores that leave each person out.",
            "n": "The number of people with a score.",
        },
        "correlations": interval
        | _OF_COMPARED_BANDS
        | {
            "contrast": "The contrast whose effect is compared.",
            "reference": "The reference's file, or the other cohort's contrast.",
            "r": "Their correlation by area, without each connected part's mean. Noise in the"
            " effect pulls it towards 0.",
            "partial_r": "The same, given the other references in that band.",
            "p_people": "Two-sided p that other people would not show it.",
            "p_space": "Two-sided p that another map of the same smoothness would fit as well.",
            "p": "The larger of those two.",
            "p_fwe": "The same, corrected over the references and bands. A finding passes this.",
            "p_partial": "p_fwe of what the other references leave of this one.",
        },
        "coupling": _OF_COMPARED_BANDS
        | {
            "r_own": "The mean correlation of a person's two maps, less each cohort's model.",
            "r_others": "The same for two different people.",
            "p": "One-sided p, from shuffling who is paired with whom.",
            "p_fwe": "p corrected over the bands.",
            "n": "The number of people whose id is in both cohorts, and who were used.",
        },
        "bounds": {
            "image": "'map' or 'asymmetry'.",
            "fwhm": "The width of smoothing; n/a on a network.",
            "bound": "The largest size of effect in any place's 95 % interval, in the maps' units."
            " Those intervals hold at all places and widths at once.",
        },
        "scales": interval
        | {
            "band": "The band of the spectrum, from 1. Only a network's are those of bands.tsv.",
            "p": "p for the band, from the permutations.",
            "p_fwe": "p corrected over the bands.",
        },
        "effects": interval
        | {
            "wavelength_mm": "The geometric mean wavelength of the effect's energy, in mm.",
            "basis": "Whether that is of the whole map, or of a patch like the first focus.",
            "band": "The same as a band of scales.tsv.",
            "p": "p for any effect energy, corrected over the bands.",
        },
        "checks": {"p": "Two-sided p from the t distribution, not corrected."},
        "repeats": {
            f"reliability_{name}": f"The intraclass correlation of {m.words} in single repeats."
            for name, m in MEASURES.items()
        },
    }.get(table, {})
    if context.get("kind") == DEVIATIONS:
        if table == "diffuse":
            return described | _DEVIATION_COLUMNS | _DIFFUSE_COLUMNS
        return (
            described | _DEVIATION_COLUMNS if table not in (*FRAME_TABLES, "scores") else described
        )
    within = context.get("within")
    return described | ({within: "The level of the factor within people."} if within else {})
