"""Subband features of images, for scikit-learn."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..cohort.regions import read_regions
from ..errors import InputError, held_warnings
from ..graphs.graph import Graph
from ..graphs.storage import as_whole_graph
from ..io.files import PathLike
from ..io.images.opening import ImageLike, as_list
from ..measures.band_measures import MEASURES, measure_by_both_mirrors
from ..measures.bands import band_table, frame_for
from ..measures.decomposition import compare_sides
from ..measures.ensemble import ensemble_energy
from ..measures.laterality import NO_MIRROR
from ..resources import serial_blas
from ..settings import FILTER_SETTINGS, Settings, report_unwritten, resolve_settings
from ..signals.inputs import sources_from
from ..signals.reading import SignalReader, read_sources
from ..signals.reflection import (
    beside_reflection,
    can_be_reflected,
    is_template_mesh,
    reflected,
    reflection_reader,
)
from ..signals.signals import Signals
from ..spectral.filtering import decompose
from ..spectral.frame import Frame
from .jobs import given_frame


class SubbandTransformer(TransformerMixin, BaseEstimator):
    """Turn brain maps into features by spatial scale, as a scikit-learn transformer.

    ``fit`` designs bands that hold equal shares of the training maps' energy. ``transform`` then
    measures any map in those bands, wherever it has data.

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
        regions: "ImageLike | None" = None,
        frame: Frame | PathLike | None = None,
        missing_value: float | str | None = "auto",
        settings: Settings | None = None,
    ) -> None:
        self.graph, self.n_bands, self.features, self.regions = graph, n_bands, features, regions
        self.frame, self.missing_value, self.settings = frame, missing_value, settings

    def fit(self, X: ImageLike, y: ArrayLike | None = None) -> Self:
        """Design the bands.

        Parameters
        ----------
        X : list of images, one stack of maps, or array of shape (n_samples, n_vertices)
            Paths, nibabel images, SurfaceImages or pairs of hemispheres. Each map of an image is a
            sample, and so is a whole time series.
        y : array, optional
            Only counted. The bands never see the labels.

        Returns
        -------
        SubbandTransformer
        """
        if not self._measures() or set(self._measures()) - MEASURES.keys():
            raise InputError(
                f"features must be among {', '.join(MEASURES)}, not {self.features!r}."
            )
        if self.settings and self.settings.bands is not None:
            raise InputError("Give the number of bands as n_bands, and not in the settings.")
        options: dict[str, object] = {"bands": self.n_bands}
        if self.missing_value != "auto":
            options["missing_value"] = self.missing_value
        self.graph_ = as_whole_graph(self.graph)
        self.settings_ = resolve_settings(self.settings, options)
        report_unwritten(self.settings_, "write_timeseries")
        regions = as_list(() if self.regions is None else self.regions)
        self.regions_ = read_regions(self.graph_, regions, self.settings_.ignore_space)
        frame, samples = given_frame(self.frame, self.settings_), self._samples(X)
        if y is not None and (n_labels := len(np.asarray(y))) != len(samples):
            raise InputError(
                f"X holds {len(samples)} sample(s), and y {n_labels}. A time series is one sample;"
                " if its volumes are separate maps, give --signal-type maps in the settings."
            )
        if not (inputs := [signals for signals in samples if signals]):
            raise InputError("No sample of X covers enough of the graph. Check their values.")
        with serial_blas():
            energy = ensemble_energy(inputs, self.settings_, frame, [1] * len(inputs))
        self.frame_ = frame or frame_for(self.graph_, energy, self.settings_)
        self.bands_ = band_table(self.graph_, self.frame_, energy.collapsed())
        return self

    def transform(self, X: ImageLike) -> np.ndarray:
        """Measure each map.

        Parameters
        ----------
        X : list of images
            As for ``fit``.

        Returns
        -------
        array of shape (n_samples, n_features)
            Ordered by measure, then region, then band. NaN where a map lacks the data.
        """
        check_is_fitted(self, "frame_")
        names = self._measures()
        needs_mirror = any(MEASURES[name].needs_mirror for name in names)
        if needs_mirror:
            self._check_sides()
        is_valid = self.graph_.anatomy.mirror.is_valid
        if not is_valid and any(MEASURES[n].needs_mirror for n in {*names} - {"li_uncorrected"}):
            raise InputError(f"{NO_MIRROR} The feature li_uncorrected needs none.")
        samples = self._samples(X, reflect=needs_mirror)
        rows = [row for row, signals in enumerate(samples) if signals]
        features = np.full((len(samples), len(self.get_feature_names_out())), np.nan)
        measurable = [signals for signals in samples if signals]
        if not measurable:
            return features
        with serial_blas():
            for decomposition in compare_sides(
                measurable, self.frame_, self.settings_, mirrored=needs_mirror
            ):
                values = measure_by_both_mirrors(decomposition, self.regions_.values())
                features[rows[decomposition.input_index]] = np.ravel(
                    [values[name] for name in names]
                )
        return features

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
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

    def decompose(self, image: ImageLike) -> list[ImageLike]:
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
        signals, *others = read_sources(self.graph_, sources_from(_images(image)), settings)
        if others:
            raise InputError("decompose takes one image. Call it for each.")
        options = {name: getattr(settings, name) for name in FILTER_SETTINGS}
        options["additive"] = settings.maps == "additive"
        bands = decompose(signals.graph, self.frame_, signals.values, **options)
        return [signals.to_image(band) for band in bands]

    def _measures(self) -> list[str]:
        return as_list(self.features)

    def _check_sides(self) -> None:
        if not ((self.graph_.sides > 0).any() and (self.graph_.sides < 0).any()):
            raise InputError("Laterality needs a graph with vertices on the left and on the right.")

    def _samples(self, images: ImageLike, reflect: bool = False) -> list[Signals | None]:
        """Read each sample by itself. As in nilearn, an image that is in no list is a stack."""
        reader, inputs = SignalReader(self.graph_, self.settings_), _images(images)
        sources, is_stack = sources_from(inputs, allow_repeats=True), not isinstance(inputs, list)
        reflect = reflect and is_template_mesh(self.graph_)
        second_reader = reflection_reader(self.graph_, self.settings_)
        samples: list[Signals | None] = []
        for source in sources:
            maps = list(reader.read_samples(source, is_stack))
            if reflect and any(signals and can_be_reflected(signals) for signals in maps):
                with held_warnings():
                    others = list(second_reader.read_samples(reflected(source), is_stack))
                maps = [
                    beside_reflection(signals, other) if signals and other else signals
                    for signals, other in zip(maps, others, strict=True)
                ]
            samples += maps
        return samples


def _images(images: ImageLike) -> ImageLike:
    if isinstance(images, pd.Series) or (
        isinstance(images, np.ndarray) and images.dtype.kind in "OU"
    ):
        return images.tolist()
    # scikit-learn has a row for each sample, and the array functions a column.
    return images.T if isinstance(images, np.ndarray) else images
