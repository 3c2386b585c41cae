"""Subband features of images, for scikit-learn."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..errors import InputError, warn
from ..graphs.graph import Graph
from ..graphs.storage import as_graph
from ..group.measures import MEASURES
from ..group.regions import read_regions, region_files
from ..group.summaries import measure
from ..io.files import PathLike
from ..io.frames import as_frame
from ..io.opening import as_list
from ..io.spilling import Spill
from ..settings import Settings
from ..signals.inputs import inputs_from, read_inputs
from ..signals.signals import Signals
from ..spectral.filtering import decompose
from ..spectral.frame import Frame
from ..stats.bands import band_table, check_given_frame, frame_for
from ..stats.comparison import compare_sides
from ..stats.ensemble import ensemble_energy
from ..stats.laterality import UNCORRECTED, Tester, source_table

_WITHOUT_MIRROR = {"energy", "fraction"}


class SubbandTransformer(TransformerMixin, BaseEstimator):
    """Turn brain maps into features by spatial scale, as a scikit-learn transformer.

    ``fit`` designs bands that hold equal shares of the training maps' energy. ``transform`` then
    measures any map in those bands, exactly as ``ngf group`` does.

    Parameters
    ----------
    graph : Graph or path
        The anatomy that maps are read onto.
    n_bands : int, optional
        By default 7, or 5 on white matter.
    features : str or list of str
        Any of ``"energy"``, ``"fraction"``, ``"li"``, ``"abs_li"``, ``"homotopy"``,
        ``"li_uncorrected"`` and ``"li_shape"``.
    regions : label image or list of them, optional
        Measure each of their regions, beside the whole graph.
    frame : Frame or path, optional
        Bands to use, in place of designing them.
    missing_value : float, "auto" or None
        What marks missing data, beside NaN. "auto" is the zeros that join the empty background.
    settings : Settings, optional
        Any further settings, such as the ``design`` or ``band_edges`` in mm.

    Attributes
    ----------
    frame_ : Frame
        The fitted bands.
    bands_ : pandas.DataFrame
        Each band's edges, share of the energy and wavelength in mm.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> bands = ngf.SubbandTransformer(graph, n_bands=3, features=["li", "energy"]).fit(images)
    >>> bands.transform(images).shape
    (8, 6)
    >>> bands.get_feature_names_out()[:3].tolist()
    ['li_band01', 'li_band02', 'li_band03']
    >>> len(bands.decompose(images[0]))
    3
    """

    def __init__(
        self,
        graph: Graph | PathLike,
        n_bands: int | None = None,
        *,
        features: str | Sequence[str] = "energy",
        regions: Any = None,
        frame: Frame | PathLike | None = None,
        missing_value: float | str | None = "auto",
        settings: Settings | None = None,
    ) -> None:
        self.graph, self.n_bands, self.features, self.regions = graph, n_bands, features, regions
        self.frame, self.missing_value, self.settings = frame, missing_value, settings

    def fit(self, X: Any, y: Any = None) -> Self:
        """Design the bands.

        Parameters
        ----------
        X : list of images
            Paths, nibabel images, SurfaceImages or pairs of hemispheres. A file may hold several
            maps; a whole time series is one sample.
        y : ignored
            The bands never see the labels.

        Returns
        -------
        SubbandTransformer
        """
        if not self._measures() or set(self._measures()) - MEASURES.keys():
            raise InputError(
                f"features must be among {', '.join(MEASURES)}, not {self.features!r}."
            )
        given = self.settings or Settings()
        self.graph_ = as_graph(self.graph)
        self.settings_ = replace(
            given,
            bands=given.bands if self.n_bands is None else self.n_bands,
            missing_value=self.missing_value
            if given.missing_value is None
            else given.missing_value,
        )
        with Spill() as spill:
            files = region_files(
                self.graph_, spill.each_image(() if self.regions is None else self.regions)
            )
            self.regions_ = read_regions(self.graph_, files, given.ignore_space)
        if (frame := None if self.frame is None else as_frame(self.frame)) is not None:
            check_given_frame(frame, self.settings_, "frame")
        with tempfile.TemporaryDirectory() as scratch:
            inputs = self._read(X, scratch)
            samples = [1 if signals.is_series else len(signals.rows) for signals in inputs]
            energy = ensemble_energy(inputs, self.settings_, frame, samples)
        self.frame_ = frame or frame_for(self.graph_, energy, self.settings_)
        self.bands_ = band_table(self.graph_, self.frame_, energy.collapsed())
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Measure each map.

        Parameters
        ----------
        X : list of images
            As for ``fit``.

        Returns
        -------
        array of shape (n_maps, n_features)
            Ordered by measure, then region, then band. NaN where a map lacks the data.
        """
        check_is_fitted(self, "frame_")
        names = self._measures()
        needs_mirror = not _WITHOUT_MIRROR.issuperset(names)
        if needs_mirror:
            self._check_mirror()
        with tempfile.TemporaryDirectory() as scratch:
            found = compare_sides(
                self._read(X, scratch), self.frame_, self.settings_, mirrored=needs_mirror
            )
            each = [measure(comparison, self.regions_, names) for comparison in found]
        return np.array([np.concatenate([one[name].ravel() for name in names]) for one in each])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of ``transform``.

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        array of str
            Such as ``li_band02``, or with regions ``li_CrusI_band02``.
        """
        check_is_fitted(self, "frame_")
        places = [f"_{region}" for region in self.regions_] if len(self.regions_) > 1 else [""]
        bands = range(1, self.frame_.n_bands + 1)
        return np.array(
            [
                f"{name}{place}_band{band:02d}"
                for name in self._measures()
                for place in places
                for band in bands
            ],
            object,
        )

    def decompose(self, image: Any) -> list[Any]:
        """Split one image into its bands.

        Parameters
        ----------
        image : path, nibabel image, SurfaceImage, or pair of hemispheres

        Returns
        -------
        list of images
            One for each band, coarse to fine, of the input's kind and with its number of volumes.
        """
        check_is_fitted(self, "frame_")
        settings = self.settings_
        with tempfile.TemporaryDirectory() as scratch:
            signals, *others = self._read(image, scratch)
            if others:
                raise InputError("decompose takes one image. Call it for each.")
            options = {
                name: getattr(settings, name) for name in ("tolerance", "max_order", "precision")
            }
            bands = decompose(
                signals.graph,
                self.frame_,
                signals.values,
                additive=settings.maps == "additive",
                **options,
            )
        return [signals.to_image(band) for band in bands]

    def laterality(self, X: Any) -> pd.DataFrame:
        """Compare each map's two sides, with the single-map test.

        Parameters
        ----------
        X : image or list of images
            As for ``fit``.

        Returns
        -------
        pandas.DataFrame
            A row for each map and band, with the columns of ``laterality.tsv``.
        """
        check_is_fitted(self, "frame_")
        self._check_mirror()
        with tempfile.TemporaryDirectory() as scratch:
            return pd.concat(self._tables(self._read(X, scratch)), ignore_index=True)

    def _tables(self, inputs: list[Signals]) -> Iterator[pd.DataFrame]:
        tester = Tester(self.graph_.whole, self.frame_, self.settings_)
        columns: list[list[dict[str, np.ndarray]]] = [[] for _ in inputs]
        for comparison in compare_sides(inputs, self.frame_, self.settings_):
            if comparison.sides is None:
                stem = inputs[comparison.input_index].source.stem
                raise InputError(f"{stem}: too few places have data on both sides.")
            columns[comparison.input_index].append(tester.columns(comparison))
        return map(source_table, inputs, columns)

    def _measures(self) -> list[str]:
        return as_list(self.features)

    def _check_mirror(self) -> None:
        if not ((self.graph_.sides > 0).any() and (self.graph_.sides < 0).any()):
            raise InputError("Laterality needs a graph with vertices on the left and on the right.")
        if not self.graph_.whole.anatomy.mirror.is_sound:
            warn(UNCORRECTED)

    def _read(self, images: Any, scratch: str) -> list[Signals]:
        if isinstance(images, pd.Series) or (
            isinstance(images, np.ndarray) and images.dtype.kind in "OU"
        ):
            images = images.tolist()
        elif isinstance(images, np.ndarray):
            # scikit-learn has a row for each sample, and the array functions a column.
            images = images.T
        inputs = inputs_from(images, allow_repeats=True)
        return list(read_inputs(self.graph_, inputs, self.settings_, Path(scratch)))
