"""A cohort's images and their names: mean maps, statistics by band and by width, and the mask."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from anyascii import anyascii

from ..inference.all_tests import Tests
from ..inference.band_images import LateralityT
from ..inference.extent import Extent
from ..inference.foci import FocusTest
from ..inference.testing import Testing
from ..io.images.image import Volumes
from ..io.names import band_name
from ..io.scratch import in_blocks
from ..measures.sides import mean_of_known
from ..signals.sampling import Placement
from .cohort_record import CohortFacts
from .result import BandImage

_FOCUS_IMAGES = {
    "map": "the map",
    "asymmetry": "the map less its mirror image, which is left − right on the left side only",
}

_LONGEST_LABEL = 100
"""A file name may have 255 bytes."""
_Described = tuple[str, np.ndarray, str, dict[str, object]]
"""An image's name, its values, and its sidecar's description and further facts."""


def cohort_images(
    testing: Testing,
    facts: CohortFacts,
    prefix: str,
    placement: Placement,
    tests: Tests,
) -> dict[str, BandImage]:
    described = [
        *_mean_maps(testing, prefix),
        *_band_maps(tests.by_band, facts),
        *_focus_maps(tests.by_width, facts),
        *_extent_maps(tests.extents, facts),
    ]
    if (mask := testing.measured.mask) is not None:
        text = "The cohort's mask: 1 where it was measured."
        described.append((mask_name(prefix), 1.0 * mask, text, {}))
    placed, images = placement.elements >= 0, {}
    for name, values, text, more in described:
        freedom = more.get("DegreesOfFreedom")
        volumes = Volumes([values[placed].astype(np.float32)], 1, freedom=freedom)  # type: ignore[arg-type]
        images[name] = BandImage(placement, placed, volumes, text, (), more)
    return images


def mean_map_stem(prefix: str) -> str:
    return prefix.rstrip("_") or "mean"


def mask_name(prefix: str) -> str:
    return f"{mean_map_stem(prefix)}_desc-cohort_mask"


def focus_name(stem: str, image: str, statistic: str, width: int | None = None) -> str:
    return f"{stem}_desc-{'foci' if width is None else f'width{width}'}_{image}{statistic}"


def extent_name(stem: str, image: str) -> str:
    return f"{stem}_desc-extent_{image}logp"


def image_stems(prefix: str, key: str, names: list[str]) -> dict[str, str]:
    """Turn names into short BIDS labels, in Latin letters.

    Punctuation becomes codes, and a clash gains a number.
    """
    stems: dict[str, str] = {}
    for name in names:
        if ") x " in (text := name):
            text = re.sub(r"^\(|\)$", "", re.sub(r"\) x \(?", " by ", name))
        words = "".join(map(_in_latin, text)).replace(" - ", " vs ").split(" ")
        label = words[0] + "".join(word[:1].upper() + word[1:] for word in words[1:])
        label = re.sub(r"[^A-Za-z0-9]", lambda letter: f"x{ord(letter[0]):x}", label)
        if len(label) > _LONGEST_LABEL:
            label = f"{label[: _LONGEST_LABEL // 2]}Etc{label[-_LONGEST_LABEL // 2 :]}"
        stem = f"{prefix}{key}-{label}"
        is_taken = stem.casefold() in {other.casefold() for other in stems.values()}
        stems[name] = f"{stem}{len(stems)}" if is_taken else stem
    return stems


def _in_latin(character: str) -> str:
    return character if character.isascii() else re.sub(r"[^A-Za-z0-9]", "", anyascii(character))


def _mean_maps(testing: Testing, prefix: str) -> Iterator[_Described]:
    """Average everyone's band maps, and any group's, where at least half have data."""
    study, column = testing.study, testing.study.model.group_by or ""
    groups = np.array([study.traits.get(p, {}).get(column, "") for p in study.levels.index])
    names = sorted({"", *groups.tolist()}) if study.model.means else [""]
    stems = image_stems(prefix, "group", names) | {"": mean_map_stem(prefix)}
    for band in range(1, testing.measured.n_bands + 1):
        maps = testing.measured.band_maps(band - 1)
        means = np.empty((len(names), maps.shape[1]))
        for some in in_blocks(maps.shape[1], len(maps)):
            cells = study.by_cell(maps[:, some])
            people = cells[:, 0] if cells.shape[1] == 1 else mean_of_known(cells.swapaxes(0, 1))
            for mean, name in zip(means, names, strict=True):
                members = people[groups == name] if name else people
                mean[some] = np.where(
                    np.isfinite(members).mean(axis=0) >= 0.5, mean_of_known(members), np.nan
                )
        for name, mean in zip(names, means, strict=True):
            who = f"group {name}" if name else "all participants"
            text = f"Band {band}, the mean subband map of {who}."
            yield band_name(stems[name], band, "map"), mean, text, {"Band": band}


def _band_maps(images: Sequence[LateralityT], facts: CohortFacts) -> Iterator[_Described]:
    for image in images:
        text = (
            f"Band {image.band}, contrast '{image.contrast}': t of the smoothed laterality image;"
            " positive where a place has more energy than its mirror image."
        )
        name = band_name(facts.contrasts[image.contrast], image.band, "tstat")
        yield name, image.t, text, {"Band": image.band, "DegreesOfFreedom": image.freedom}


def _focus_maps(tests: Sequence[FocusTest], facts: CohortFacts) -> Iterator[_Described]:
    for test in tests:
        named, what = (facts.contrasts[test.contrast], test.image), _FOCUS_IMAGES[test.image]
        text = f"Contrast '{test.contrast}':"
        units = {"Units": facts.effect_units(test.contrast) or None}
        yield (
            focus_name(*named, "effect", 0),
            test.effect,
            f"{text} its effect on {what}.",
            {**units},
        )
        for width, t in enumerate(test.t):
            more: dict[str, object] = {
                "FWHM": facts.widths[width],
                "DegreesOfFreedom": test.freedom[width],
            }
            words = f"{text} t of {what}, at width {width} of smoothing along the graph."
            yield focus_name(*named, "tstat", width), t, words, more
        words = f"{text} −log10 p for {what}, family-wise over vertices and widths."
        yield focus_name(*named, "logp"), 0 - np.log10(test.p), words, {}


def _extent_maps(extents: Sequence[Extent], facts: CohortFacts) -> Iterator[_Described]:
    for extent in extents:
        text = (
            f"Contrast '{extent.contrast}': −log10 of the family-wise p of TFCE for"
            f" {_FOCUS_IMAGES[extent.image]}; in a focus that TFCE misses, that focus's."
        )
        name = extent_name(facts.contrasts[extent.contrast], extent.image)
        yield name, 0 - np.log10(extent.p), text, {}
