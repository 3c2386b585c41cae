"""Runs every test of a measured cohort, and corrects them together.

The measures, foci and spectra are tested with the same sign flips. Each test has a ``p_fwe`` from
the maximum statistic of its family. Once all families are known, ``p_study`` corrects over those of
one question by the single-step minimum-p method.

References
----------
Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..graphs.graph import Graph
from ..measures.bands import band_centres
from ..model.contrasts import Contrast
from ..model.options import FOCUS_IMAGES
from ..model.regression import ALPHA
from ..progress import progress
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from . import foci, scales
from . import measure_tests as table_tests
from .band_images import LateralityT, laterality_t_images
from .extent import Extent, extents
from .peaks import table_of_peaks
from .scan_differences import checks_without_effect, table_of_checks
from .testing import Testing
from .widths import smoothing_widths

_OTHER_STEPS = 9
"""Beside the bands: four widths of two, and the spectrum."""


@dataclass(frozen=True)
class Tests:
    tables: dict[str, pd.DataFrame]
    by_band: list[LateralityT]
    by_width: list[foci.FocusTest]
    extents: list[Extent]


def run_tests(testing: Testing, graph: Graph, frame: Frame, energy: Energy) -> Tests:
    """Test every contrast in the tables and, if people share a space, in images and spectra."""
    by_band: list[LateralityT] = []
    by_width: list[foci.FocusTest] = []
    spectra: list[tuple[pd.DataFrame, pd.DataFrame]] = []
    with progress("Testing", frame.n_bands + _OTHER_STEPS):
        tables = {
            "tests": table_tests.table_of_tests(testing, graph),
            "level_tests": table_tests.table_of_level_tests(testing, graph),
        }
        if testing.measured.maps.size:
            centres, measured = band_centres(frame, energy), testing.measured
            by_band += laterality_t_images(testing, graph, centres)
            for image in FOCUS_IMAGES:
                if (maps := foci.smoothed_maps(graph, measured, image)) is None:
                    continue
                by_width += foci.focus_tests(testing, maps)
                if maps.image == "map" and not any(facts.is_series for facts in measured.inputs):
                    spectra += scales.scale_tests(testing, maps, frame, by_width)
    tables["checks"] = _checks(testing, graph, by_width)
    tables["foci"] = _concatenated([test.foci for test in by_width], foci.COLUMNS)
    tables["scales"] = _concatenated([spectrum for spectrum, _ in spectra], scales.SCALE_COLUMNS)
    tables["effects"] = _concatenated(
        [effect for _, effect in spectra], [*scales.EFFECT_COLUMNS, "p_fwe"]
    )
    for name in "tests", "level_tests", "foci", "effects":
        tables[name] = testing.families.finish(tables[name])
    tables["effects"] = _without_unfounded_wavelengths(tables["effects"], tables["foci"])
    with progress("Finding how far the effects reach"):
        reached = list(extents(testing, graph, by_width, tables))
        tables["peaks"] = table_of_peaks(testing, graph, reached)
    tables["bounds"] = _bounds(graph, by_width)
    return Tests(tables, by_band, by_width, reached)


def _bounds(graph: Graph, by_width: Sequence[foci.FocusTest]) -> pd.DataFrame:
    rows = [
        (test.contrast, test.image, number, width.fwhm, test.bounds[number])
        for test in by_width
        for number, width in enumerate(smoothing_widths(graph))
    ]
    return pd.DataFrame(rows, columns=["contrast", "image", "width", "fwhm", "bound"])


def _checks(testing: Testing, graph: Graph, by_width: Sequence[foci.FocusTest]) -> pd.DataFrame:
    measured, study = testing.measured, testing.study
    p_of_map = {test.contrast: test.p for test in by_width if test.image == "map"}

    def without_effect(contrast: Contrast) -> pd.DataFrame | None:
        if (p := p_of_map.get(contrast.name)) is None:
            return None
        table = checks_without_effect(
            graph,
            measured.maps[:, 0],
            study,
            contrast,
            unaffected=~(p < ALPHA),
            mask=np.isfinite(p),
        )
        # A run's smoothness is that of its volumes, which the stored map does not have.
        is_whole = all(facts.is_map for facts in measured.inputs)
        return table if is_whole else table.drop(index="smoothness", errors="ignore")

    return table_of_checks(measured.measures, study, without_effect)


def _concatenated(tables: Sequence[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)


def _without_unfounded_wavelengths(effects: pd.DataFrame, foci_table: pd.DataFrame) -> pd.DataFrame:
    """Keep a wavelength only where the spectrum or a focus shows that there is an effect."""
    effects = effects.assign(p=effects["p_fwe"])
    located = foci_table.loc[
        (foci_table["image"] == "map") & foci_table["size"].notna(), "contrast"
    ]
    is_unseen = ~((effects["p"] < ALPHA) | effects["contrast"].isin(located))
    effects.loc[is_unseen, ["wavelength_mm", "ci_low", "ci_high", "band", "basis"]] = np.nan
    return effects[[*scales.EFFECT_COLUMNS[:5], "p_study", *scales.EFFECT_COLUMNS[5:]]]
