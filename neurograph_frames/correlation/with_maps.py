"""An effect's correlation with reference maps, over the whole map and in each band.

There are two ways to be wrong, so there are two tests, and p is the larger of theirs. Would other
people show it? The effect's product with a reference is the cohort's own model, fitted to each
person's product, and is tested by its sign flips. Would another map fit as well? That is
``spatial_null``. Each is corrected over the references and bands by its maximum statistic.

The interval of r is a jackknife's, over at most 40 folds of the people. ``p_partial`` puts what the
other references leave of each through both tests.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..inference.maxima import plain_maxima
from ..inference.permutation import Family, Permutations, tie_threshold
from ..inference.skew import skew_corrected_t
from ..measures.sides import ratio
from ..model.regression import fit
from .bands import SharedBands, is_tail
from .effect import MOST_FOLDS, Effect, with_interval
from .spatial_null import Smoothness, SpatialNull

COLUMNS = ["contrast", "reference", "band", "wavelength_mm", "r", "ci_low", "ci_high", "partial_r"]
COLUMNS += ["p_people", "p_space", "p", "p_fwe", "p_partial"]
_COLLINEAR = 1e-4


@dataclass(frozen=True)
class References:
    names: list[str]
    maps: np.ndarray
    """(n_vertices, n_references), on the null's graph."""
    null: SpatialNull

    @cached_property
    def parts(self) -> np.ndarray:
        centred = self.null.bands.centred(self.maps)
        return self.null.bands.parts(centred / np.abs(centred).max(axis=0))

    @cached_property
    def gram(self) -> np.ndarray:
        """Their products with each other in each part."""
        products = self.null.bands.products(self.parts[0], self.parts)
        return (products + products.mT) / 2

    @cached_property
    def smoothness(self) -> Smoothness:
        return self.null.smoothness(self.parts[0])


def correlations(effect: Effect, references: References) -> tuple[pd.DataFrame, np.ndarray]:
    """Give ``correlations.tsv``, and the effect's map on the references' vertices."""
    bands, design = references.null.bands, effect.contrast.design
    folds = np.unique(design.units, return_inverse=True)[1] % MOST_FOLDS
    maps = effect.jackknife(bands.graph.inside, folds, folds.max() + 1)
    centred = bands.centred(maps)
    parts, sizes = bands.parts(centred), np.einsum("brr->br", references.gram).clip(0)
    energies = np.einsum("bvk,vk,v->kb", parts, centred, bands.graph.mass).clip(0)[..., None]
    products = bands.products(centred, references.parts).swapaxes(0, 1)
    r, *left_out = ratio(products, np.sqrt(energies * sizes)).clip(-1 + 1e-9, 1 - 1e-9)
    tests = _Tests(effect, references, parts[..., 0], energies[0])
    columns = with_interval(r, left_out, tests.freedom(len(left_out)))
    columns |= tests.of(np.broadcast_to(np.eye(r.shape[1]), references.gram.shape))
    if r.shape[1] > 1:
        inverses = np.array(list(map(_inverse, references.gram)))
        columns["partial_r"] = _partial_r(products[0], energies[0], inverses)
        columns["p_partial"] = tests.of(np.nan_to_num(inverses))["p_fwe"]
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    table = table.assign(**{name: np.tile(v, r.shape[1]) for name, v in bands.labels.items()})
    table = table.assign(
        contrast=effect.contrast.name, reference=np.repeat(references.names, len(r))
    )
    return table.reindex(columns=COLUMNS), maps[:, 0]


class _Tests:
    """Both tests of an effect, against any mixtures of the references."""

    def __init__(
        self, effect: Effect, references: References, parts: np.ndarray, energies: np.ndarray
    ) -> None:
        self.effect, self.references, self.energies = effect, references, energies
        bands, units = references.null.bands, effect.study.roster.units
        self.products = bands.products(parts[0, :, None], references.parts)[:, 0]
        self.covariance = references.null.covariance(parts, references.smoothness)
        self.by_person = _person_products(effect, bands, references.parts)
        count, seed = effect.study.model.permutations, references.null.seed
        self.permutations = Permutations(int(units.max()) + 1, count, seed)

    def freedom(self, n_folds: int) -> float:
        usual = fit(self.effect.contrast.design, self.by_person[:, 0]).usual_freedom
        return float(np.fmin(n_folds - 1, np.fmax.reduce(usual)))

    def of(self, mixtures: np.ndarray) -> dict[str, np.ndarray]:
        """Test the columns of each part's ``mixtures``, (n_parts, n_references, n_references)."""
        p_people, of_people = self._over_people(np.einsum("nbr,brs->nbs", self.by_person, mixtures))
        sizes = np.einsum(
            "brs,brq,bqs->bs", mixtures, self.references.gram, mixtures, optimize=True
        )
        scaled = mixtures * ratio(np.ones(1), np.sqrt((sizes * self.energies).clip(0)))[:, None]
        r = np.einsum("br,brs->bs", self.products, scaled).ravel().clip(-1, 1)
        covariance = np.einsum("arp,arbs,bsq->apbq", scaled, self.covariance, scaled, optimize=True)
        p_space, of_space = self.references.null.p_values(r, covariance.reshape(len(r), -1))
        columns = {"p_people": p_people, "p_space": p_space, "p": np.maximum(p_people, p_space)}
        columns["p_fwe"] = np.maximum(of_people, of_space)
        untested = is_tail(self.energies[:, 0])[:, None]
        return {
            name: np.where(untested, np.nan, values.reshape(sizes.shape))
            for name, values in columns.items()
        }

    def _over_people(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        contrast, response = self.effect.contrast, products.reshape(len(products), -1)
        fitted = fit(contrast.design, response)
        observed = np.abs(fitted.t)
        if contrast.kind not in ("mean", "within"):
            observed = skew_corrected_t(fitted.t, contrast.design, response, 1)
        blocks = self.permutations.null_abs_t(fitted)
        counts = sum((block >= tie_threshold(observed)).sum(axis=0) for block in blocks)
        p = np.maximum(self.permutations.p_values(counts + 0 * observed), contrast.least_p)
        family = Family(
            self.permutations, plain_maxima(self.permutations, fitted), contrast.least_p
        )
        return p, family.p_fwe(observed)


def _person_products(effect: Effect, bands: SharedBands, parts: np.ndarray) -> np.ndarray:
    """Give each person's product with each part of each reference, without filtering their map."""
    graph = bands.graph
    weights = (parts * graph.mass[:, None]).swapaxes(0, 1).reshape(graph.n_vertices, -1)
    # That takes each person's mean out, as ``SharedBands.centred`` would.
    weights -= pd.DataFrame(weights).groupby(graph.components).transform("mean").to_numpy()
    products = sum(response @ weights[block] for block, response in effect.responses(graph.inside))
    return np.reshape(products, (-1, len(parts), parts.shape[2]))


def _inverse(gram: np.ndarray) -> np.ndarray:
    """NaN where one reference follows from the others, as in a band with few modes."""
    sizes = np.sqrt(np.diag(gram).clip(1e-300))
    if np.linalg.eigvalsh(scaled := gram / np.outer(sizes, sizes))[0] < _COLLINEAR:
        return np.full_like(gram, np.nan)
    return np.asarray(np.linalg.inv(scaled) / np.outer(sizes, sizes))


def _partial_r(products: np.ndarray, energies: np.ndarray, inverses: np.ndarray) -> np.ndarray:
    slopes = np.einsum("brs,bs->br", inverses, products)
    unique = slopes / np.sqrt(np.einsum("brr->br", inverses))
    unexplained = (energies - np.vecdot(slopes, products)[:, None]).clip(0)
    return ratio(unique, np.sqrt(unexplained + unique**2))
