"""The tables that each kind of result has, and what their columns mean."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..group.plan import COLUMNS, CONTRASTS, WEIGHT, Plan
from ..io.records import DEVIATIONS, RECORD_NAMES
from ..stats.levels import measures_and_levels
from ..stats.measures import MEASURES

_BOTH_TABLES = {
    "bands": "The frame's bands, coarse to fine.",
    "profile": "The energy in each SOSKS57 kernel.",
}
ANALYSIS_TABLES = _BOTH_TABLES | {
    "energy": "Each volume's energy by band.",
    "measures": "Each map's measures by band, as `ngf group` takes them.",
    "laterality": "Laterality by band.",
    "networks": "The laterality of each network's seed pairs.",
    "eventlocked": "Band energy around each trial type's onsets, as change from baseline.",
}
COHORT_TABLES = _BOTH_TABLES | {
    "design": "Each input as the model understood it, and those that were left out.",
    "measures": "Each participant's measures under the cohort's frame, averaged over repeats.",
    "tests": "Permutation tests by measure, contrast, region and band.",
    "clusters": "Clusters in the bands, in results of versions before 0.4.",
    "foci": "Foci of the map and of its asymmetry, the strongest first.",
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
    "measures": "Each person's measures and levels, and their places among the controls'.",
    "checks": "How each scan compares with the controls' scans.",
    "controls": "How far each control deviates from the others.",
}
TABLES = {"analysis": ANALYSIS_TABLES, "group": COHORT_TABLES, DEVIATIONS: DEVIATION_TABLES}
FRAME_TABLES = (*_BOTH_TABLES, "warps")
EVIDENCE_TABLES = (
    *("bands", "tests", "level_tests", "foci", "scales", "effects", "checks"),
    *("deviations", "energy", "laterality", "networks", "eventlocked"),
)
"""Those from which findings are stated."""
_DEVIATION_COLUMNS = {
    "p": "The person's rank among the controls, by the largest deviation in any place, width and"
    " image; n/a if nothing deviates but a gap could not be tested.",
    "p_map": "The same for the map alone.",
    "p_asymmetry": "The same for its asymmetry alone.",
    "p_fwe": "The focus's smallest p, corrected over the image's vertices and widths.",
    "p_study": "The same, corrected over both images. A finding passes this.",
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
    "score": "The largest deviation from the other controls; a person's is ranked among these.",
    "is_odd": "Whether that is far above the others'.",
}


_P_OF_SEEDS = "Two-sided p of a seed pair's laterality over the run's segments, not corrected."


def usual_files(owner: str) -> list[str]:
    """Name the files that a kind of result may have, whatever its inputs and model are called."""
    tables = TABLES[owner].keys() - {"clusters"}
    files = [f"{table}.{extension}" for table in sorted(tables) for extension in ("tsv", "json")]
    files += [RECORD_NAMES[owner], "frame.json", "moments.npz", "report.html"]
    return [*files, "cohort.npz"] if owner == "group" else files


def design_columns(table: pd.DataFrame, plan: Plan) -> dict[str, str]:
    described = {
        "file": "Its file, or its two hemispheres'.",
        "left_out": "Why it is in no test; n/a if it is in one.",
        **{name: f"Read as {text}." for name, text in plan[COLUMNS].items()},
        **{
            WEIGHT + name: f"What the input's value counts for in the effect, which is {text}."
            for name, text in plan[CONTRASTS].items()
        },
    }
    return {name: "1 for this category, else 0." for name in table if name[-1] == "]"} | described


def own_columns(table: str, context: Mapping[str, Any]) -> dict[str, str]:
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
        "p": "Two-sided p from the draws, not corrected.",
        "p_fwe": "p corrected over this measure and contrast's bands, and its parcels or networks.",
    }
    defined = {name: own.definition for name, own in measures_and_levels().items()}
    listed = {name: f"{text[0].upper()}{text[1:]}." for name, text in defined.items()}
    listed |= {
        f"{name}_{mirror}_mirror": f"{name} by the {mirror}'s mirror alone. {name} is the smaller"
        " of the two, and 0 if their signs differ; comparisons test the mesh's."
        for name in defined
        for mirror in ("mesh", "volume")
    }
    own = {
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
        "scales": interval
        | {
            "band": "The band of the spectrum, from 1. Only a network's are those of bands.tsv.",
            "p": "p for the band, from the draws.",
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
        return own | _DEVIATION_COLUMNS if table not in FRAME_TABLES else own
    within = context.get("within")
    return own | ({within: "The level of the factor within people."} if within else {})
