"""Tables of laterality by band. Positive is leftward."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, warn
from ..graphs.graph import Graph
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.frame import Frame
from .band_measures import measure_by_both_mirrors
from .decomposition import CentredMaps, Comparison, compare_sides
from .sides import compared_graph, weaker

NO_MIRROR = (
    "This anatomy has no valid mirror, so there is no LI, no homotopy and no test of which side"
    " leads. A mesh gets a mirror from its registration spheres (--mirror-spheres)."
)


def laterality(graph: Graph, frame: Frame, signals: ArrayLike) -> pd.DataFrame:
    """Compare the left with the right side of each map, band by band.

    Each side's data are measured on both sides' anatomy, so a symmetric map gives 0 on any graph.

    Parameters
    ----------
    graph : Graph
        A graph with two sides. What ``restrict`` cut from one is cut from the other too.
    frame : Frame
        The bands.
    signals : array of shape (n_vertices, n_maps)
        In the graph's vertex order. They lose their means first.

    Returns
    -------
    pandas.DataFrame
        A row for each map (``volume``) and band, with the columns of ``laterality.tsv``. ``li``
        runs from −1 (all energy on the right) to 1 (all on the left), and is NaN without a
        valid mirror.

    See Also
    --------
    group_analysis : Test a cohort's laterality.
    wavelength_frame : Make bands from wavelengths in mm.

    Notes
    -----
    Each map and its mirror image lose their means, and are split into the frame's bands by spectral
    graph filters (Hammond et al., 2011). A side's energy E is the mean squared coefficient of its
    data, weighted by area or volume, and averaged over the two sides' anatomy. Then ``li`` is
    (E_left − E_right) / (E_left + E_right): the usual form of a laterality index (Seghier, 2008),
    taken of band energy and with no threshold. It describes a map, and no test is made.

    References
    ----------
    Hammond, Vandergheynst and Gribonval (2011). Wavelets on graphs via spectral graph theory.
        Applied and Computational Harmonic Analysis 30, 129–150.
    Seghier (2008). Laterality index in functional MRI: methodological issues. Magnetic
        Resonance Imaging 26, 594–601.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> table = ngf.laterality(graph, ngf.wavelength_frame(graph, [30]), values)
    >>> bool(table["li"].mean() > 0.3)
    True
    """
    maps = CentredMaps.of(graph, signals)
    if compared_graph(graph) is None:
        raise InputError("Laterality needs a graph with vertices on the left and on the right.")
    if not graph.whole.anatomy.mirror.is_valid:
        warn(NO_MIRROR)
    columns = list(map(laterality_columns, compare_sides([maps], frame, Settings())))
    return laterality_table(columns, np.arange(len(maps.rows)))


def laterality_columns(comparison: Comparison) -> dict[str, np.ndarray]:
    """Give one map's columns of ``laterality.tsv``."""
    assert comparison.sides is not None
    measures = {name: values[0] for name, values in measure_by_both_mirrors(comparison).items()}
    energies = comparison.sides.whole_energies
    if comparison.reflected is not None:
        energies = energies.mean(axis=0) * (1 + np.outer([1, -1], np.nan_to_num(measures["li"])))
    return {
        "energy_left": energies[0],
        "energy_right": energies[1],
        **{name: measures[name] for name in ("li", "li_shape", "li_uncorrected", "homotopy")},
        "corrected": np.full(len(comparison.bands), comparison.sides.is_corrected),
        **(comparison.seed_pair or {}),
    }


def laterality_image(comparison: Comparison) -> np.ndarray:
    """Give one map's laterality image, (n_bands, n_whole), as far as both mirrors agree."""
    assert comparison.sides is not None
    image = comparison.sides.image()
    return image if comparison.reflected is None else weaker(image, comparison.reflected.image())


def laterality_table(maps: Sequence[dict[str, np.ndarray]], volumes: np.ndarray) -> pd.DataFrame:
    """Join each map's ``laterality_columns``."""
    columns = {name: np.array([of_map[name] for of_map in maps]) for name in maps[0]}
    row, band = np.indices(columns["li"].shape)
    first = {name: columns.pop(name) for name in ("energy_left", "energy_right", "li", "li_shape")}
    ordered = {"band": band + 1, **first, "volume": volumes[row], **columns}
    return pd.DataFrame({name: values.ravel() for name, values in ordered.items()})


def source_table(signals: Signals, maps: Sequence[dict[str, np.ndarray]]) -> pd.DataFrame:
    """One input's rows of ``laterality.tsv``."""
    table = laterality_table(maps, np.array([np.nan]) if signals.is_series else signals.volumes)
    table.insert(0, "source", signals.source.stem)
    if signals.parcels is not None:
        table["seed"] = np.array(signals.parcels.names)[table["volume"]]
        table["network"] = np.array(signals.parcels.networks)[table["volume"]]
    return table
