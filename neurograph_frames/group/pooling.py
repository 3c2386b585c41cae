"""A cohort's ensemble energy, from the moments that each participant's analysis stored."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..spectral.chebyshev import from_angle
from ..spectral.energy import Energy, pool_energies

_WARP_POINTS = 80


def pool_people(runs: Iterable[tuple[str, Energy]]) -> tuple[Energy, pd.DataFrame]:
    """Every participant counts alike, however many runs they have. Also returns ``warps.tsv``."""
    energies: dict[str, list[Energy]] = {}
    for person, energy in runs:
        energies.setdefault(person, []).append(energy.collapsed())
    people = {person: pool_energies(own) for person, own in energies.items()}
    cohort = pool_energies(list(people.values()))
    summed = cohort.collapsed()
    grid = from_angle(np.geomspace(2e-3, np.pi, _WARP_POINTS), cohort.lmax)
    reference = {
        "warp_to_cohort": summed.cumulative(grid),
        "warp_to_spectrum": summed.white_noise.cumulative(grid),
    }
    curves = {person: energy.cumulative(grid) for person, energy in people.items()}
    warps = pd.concat(
        pd.DataFrame(
            {"participant_id": person, "eigenvalue": grid, "cumulative_energy": curve}
        ).assign(**{name: np.abs(curve - other).max() for name, other in reference.items()})
        for person, curve in curves.items()
    )
    return cohort, warps
