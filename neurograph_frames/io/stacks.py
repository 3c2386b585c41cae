"""Splits a file of many people's maps into images of one map each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain

import numpy as np

from .image import Image
from .scratch import Scratch


def single_volumes(image: Image) -> list[Image]:
    """The file is read when the first of them is, and only once, since it may be packed."""

    @cache
    def volumes() -> list[np.ndarray]:
        room, each = Scratch(), chain.from_iterable(image.read(slice(None)))
        return [room.keep(np.array(own), np.result_type(own, np.float32)) for own in each]

    def read(number: int, elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        yield volumes()[number][None, elements]

    one = replace(image, n_volumes=1, is_series=False, tr=None, volume_names=(), clue="")
    return [replace(one, read=partial(read, number)) for number in range(image.n_volumes)]
