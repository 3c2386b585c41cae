"""A cohort's mean maps and statistic images."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..graphs.anatomy import LEFT, RIGHT, Anatomy
from ..io.image import Volumes
from ..io.names import band_name
from ..signals.sampling import Placement
from ..stats.group import Contrast
from .people import Person, mean_of_known
from .sidecars import describe


@dataclass(frozen=True)
class GroupImages:
    anatomy: Anatomy
    placement: Placement
    folder: Path
    prefix: str

    def write_means(self, people: dict[str, Person], groups: dict[str, str]) -> list[Path]:
        members = {self.prefix.rstrip("_"): list(people)}
        for label, group in groups.items():
            members.setdefault(labelled(self.prefix, "group", group), []).append(label)
        files = []
        for stem, labels in members.items():
            maps = np.array([people[label].mean("map") for label in labels])
            mean = np.where(np.isfinite(maps).mean(axis=0) >= 0.5, mean_of_known(maps), np.nan)
            files += self._write(
                stem, "map", mean, f"the mean subband map of {len(labels)} participants."
            )
        return files

    def write_tests(
        self, contrast: Contrast, people: list[Person], n_permutations: int, seed: int
    ) -> list[Path]:
        """Tests left vertices that everyone has. The right side shows their mirror image."""
        images = np.array([person.mean("laterality") for person in people])
        sides, mirror = self.anatomy.sides, self.anatomy.mirror
        tested = (
            (sides == LEFT) & (mirror >= 0) & np.isfinite(images[contrast.rows]).all(axis=(0, 1))
        )
        result = contrast.test(
            images[..., tested].reshape(len(images), -1).astype(float), n_permutations, seed
        )
        stem, right, files = (
            labelled(self.prefix, "contrast", contrast.name),
            (sides == RIGHT) & (mirror >= 0),
            [],
        )
        for suffix, values, sign, text in (
            (
                "tstat",
                result["t"],
                -1,
                "t of the laterality image; positive where a place exceeds its mirror image.",
            ),
            (
                "logp",
                -np.log10(result["p_fwe"]),
                1,
                "−log10 p, family-wise over vertices and bands; above 1.3 is p < 0.05.",
            ),
        ):
            painted = np.full(images.shape[1:], np.nan)
            painted[:, tested] = values.reshape(len(painted), -1)
            painted[:, right] = sign * painted[:, mirror[right]]
            files += self._write(stem, suffix, painted, f"contrast '{contrast.name}': {text}")
        return files

    def _write(self, stem: str, suffix: str, bands: np.ndarray, text: str) -> list[Path]:
        placed, files = self.placement.elements >= 0, []
        for band, values in enumerate(bands, 1):
            paths = self.placement.write(
                self.folder / band_name(stem, band, suffix), placed, Volumes([values[placed]], 1)
            )
            files += describe(paths, f"Band {band}, {text}", [], Band=band)
        return files


def labelled(prefix: str, key: str, name: str) -> str:
    """A name as a BIDS-style label. Odd characters are spelt as codes, so that no two collide."""
    words = name.replace(" - ", " vs ").split(" ")
    label = "".join(
        word[:1].upper() + word[1:] if index else word for index, word in enumerate(words)
    )
    return f"{prefix}{key}-{re.sub(r'[^A-Za-z0-9]', lambda found: f'x{ord(found[0]):x}', label)}"
