"""Runs every test of a measured cohort, and corrects them together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..graphs.graph import Graph
from ..group import foci, image_tests, scales, table_tests
from ..group.measuring import Measurements
from ..group.permutation import ALPHA
from ..group.testing import Testing
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from ..stats.bands import band_centres


@dataclass(frozen=True)
class Prepared:
    graph: Graph
    by_band: list[image_tests.BandImages]
    by_width: list[foci.SmoothedMaps]
    products: scales.BandProducts | None


@dataclass(frozen=True)
class Tests:
    tables: dict[str, pd.DataFrame]
    by_band: list[image_tests.ImageTest]
    by_width: list[foci.FocusTest]


def prepare_images(graph: Graph, frame: Frame, energy: Energy, found: Measurements) -> Prepared:
    """Smooth and split the inputs' maps for the tests of place and scale."""
    by_band = image_tests.band_images(graph, found, band_centres(frame, energy))
    is_series = any(one.is_series for one in found.inputs)
    products = None if is_series else scales.band_products(graph, found.masked_maps(), frame)
    return Prepared(graph, by_band, foci.smoothed_maps(graph, found), products)


def run_tests(testing: Testing, images: Prepared | None) -> Tests:
    """Test every contrast in the tables and, if people share a graph, in images and spectra."""
    tables = {
        "tests": table_tests.table_of_tests(testing),
        "level_tests": table_tests.table_of_level_tests(testing),
    }
    by_band, by_width, spectra = [], [], []
    if images is not None:
        by_band = [
            t for own in images.by_band for t in image_tests.image_tests(testing, images.graph, own)
        ]
        by_width = [test for own in images.by_width for test in foci.focus_tests(testing, own)]
        if images.products:
            spectra = list(
                scales.scale_tests(testing, images.products, images.by_width[0], by_width)
            )
    tables["clusters"] = _joined([test.clusters for test in by_band], image_tests.COLUMNS)
    tables["foci"] = _joined([test.foci for test in by_width], foci.COLUMNS)
    tables["scales"] = _joined([own for own, _ in spectra], scales.SCALE_COLUMNS)
    tables["effects"] = _joined([own for _, own in spectra], [*scales.EFFECT_COLUMNS, "p_fwe"])
    for name in "tests", "level_tests", "foci", "effects":
        tables[name] = testing.families.finish(tables[name])
    tables["effects"] = _stated_effects(tables["effects"], tables["foci"])
    return Tests(tables, by_band, by_width)


def _joined(tables: Sequence[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)


def _stated_effects(effects: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Keep a wavelength only where the spectrum or a focus shows that there is an effect."""
    effects = effects.assign(p=effects["p_fwe"])
    located = found.loc[found["image"] == "map", "contrast"]
    is_unseen = ~((effects["p"] < ALPHA) | effects["contrast"].isin(located))
    effects.loc[is_unseen, ["wavelength_mm", "ci_low", "ci_high", "band", "basis"]] = np.nan
    return effects[[*scales.EFFECT_COLUMNS[:5], "p_study", *scales.EFFECT_COLUMNS[5:]]]
