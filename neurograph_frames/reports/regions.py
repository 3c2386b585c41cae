"""The part of a cohort's report that shows its tests in regions."""

from functools import partial

import numpy as np
import pandas as pd

from ..cohort.regions import scope_of
from ..model.regression import ALPHA
from ..plotting.painting import Painting
from ..plotting.regions import MOST_REGIONS, plot_regions_by_band
from ..results.cohort_record import CohortFacts
from ..wording.claims import contrast_title, words_for
from ..wording.quantities import Scales
from .painter import Painter

_MOST_BRAINS = 3


def add_regions(
    painter: Painter, tests: pd.DataFrame, facts: CohortFacts, contrasts: list[str]
) -> None:
    """Draw the clearest tests in regions, for the first two contrasts that have any."""
    cohort, levels = painter.result.cohort, painter.result.table("level_tests")
    both = pd.concat(
        [table for table in (tests, levels) if table is not None and len(table)] or [tests]
    )
    every = both.assign(band=both.get("band", np.nan))
    both = every[(every["region"].map(scope_of) == "parcel") & every["t"].notna()]
    for name in [name for name in contrasts if name in set(both["contrast"])][:2]:
        contrast_rows, title = both[both["contrast"] == name], contrast_title(name, facts)
        # That a mean is not 0 is no news.
        contrast_rows = contrast_rows[
            (contrast_rows["measure"] != "level") | (facts.questions[name]["kind"] != "mean")
        ]
        has_two = (
            "t_volume_mirror" in contrast_rows and contrast_rows["t_volume_mirror"].notna().any()
        )
        weaker = " Of two mirrors' t, the weaker is drawn." if has_two else ""
        if cohort is not None and cohort.placement is not None:
            inside = dict(
                zip(cohort.measurements.regions, cohort.measurements.membership, strict=True)
            )
            painter.add_maps(
                "regions",
                name,
                [_painting(rows, inside, painter.scales) for rows in _clearest(contrast_rows)],
                f"{title}: t in each region, for the measures that show it most clearly. Outlines"
                " and full colours mark p < 0.05, corrected over that measure's regions and bands."
                " A left and a right region of one name count as one. Red is higher; for LI, the"
                " conventional index and left minus right that is more leftward, wherever the"
                f" region lies.{weaker}",
            )
        if len(
            banded := contrast_rows[
                contrast_rows["band"].notna() & (contrast_rows["p_fwe"] < ALPHA)
            ]
        ):
            measure = banded["measure"].iloc[banded["t"].abs().argmax()]
            rows = every[(every["measure"] == measure) & (every["contrast"] == name)]
            caption = (
                f"{title}: t by band, in up to {MOST_REGIONS} regions where it is largest. A black"
                f" dot marks a finding, a white one an exploratory result, and grey no test."
                f"{weaker}"
            )
            painter.add(
                "regions",
                f"{name} by band",
                partial(plot_regions_by_band, rows, painter.scales),
                caption,
            )


def _clearest(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """For each of a few measures, the rows of its clearest band."""
    ranked = rows.iloc[np.argsort(-rows["t"].abs().to_numpy(), kind="stable")]
    bands = rows["band"].fillna(0)
    return [
        rows[(rows["measure"] == best.measure) & (bands == np.nan_to_num(best.band))]
        for best in ranked.drop_duplicates("measure").head(_MOST_BRAINS).itertuples()
    ]


def _painting(rows: pd.DataFrame, inside: dict[str, np.ndarray], scales: Scales) -> Painting:
    t, first = np.full(len(inside[rows["region"].iloc[0]]), np.nan), rows.iloc[0]
    passes = np.zeros(len(t), bool)
    # Where regions overlap, the clearest shows.
    for row in rows.sort_values("t", key=abs).itertuples():
        t[inside[row.region]], passes[inside[row.region]] = row.t, row.p_fwe < ALPHA
    title = f"t: {words_for(first['measure']).removeprefix('the ')}"
    if pd.notna(first["band"]):
        title += f", {scales.label(int(first['band']))}"
    limit = float(np.nanmax(np.abs(t)))
    return Painting(t, title, limit, is_signed=True, is_blended=False, outlined=passes)
