"""What every format of signals has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ...errors import InputError
from ...limits import MAX_VOLUMES, check_limit
from ...resources import require_memory
from ..scratch import Scratch


@dataclass(frozen=True)
class Volumes:
    """A stream of ``count`` volumes to write, each with one value per element of a canvas."""

    values: Iterable[np.ndarray]
    count: int
    is_series: bool = False
    tr: float | None = None
    names: Sequence[str] = ()
    present: Sequence[int] | None = None
    """The volumes that ``values`` are, if the others are missing."""
    freedom: float | None = None
    """Of a t statistic."""

    def stacked(self, n_elements: int) -> np.ndarray:
        require_memory(4 * self.count * n_elements, "Writing an image")
        return np.fromiter(self.values, np.dtype((np.float32, (n_elements,))), self.count)


@dataclass(frozen=True, eq=False)
class Canvas(ABC):
    """The numbered elements that an image has values for, and how to write such an image."""

    kinds: ClassVar[dict[str, type["Canvas"]]] = {}
    extensions: ClassVar[tuple[str, ...]]
    """Those it can be written with."""

    def __init_subclass__(cls) -> None:
        Canvas.kinds[cls.__name__] = cls

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def write(self, base: Path, volumes: Volumes, extension: str | None = None) -> list[Path]:
        """Write float32 to ``base`` plus the format's extension; one file for each hemisphere."""

    @abstractmethod
    def in_memory(self, volumes: Volumes) -> Any:
        """The object that a library would load from the file that ``write`` makes."""

    def state(self) -> dict[str, Any]:
        return {"kind": type(self).__name__} | {f.name: getattr(self, f.name) for f in fields(self)}

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Canvas":
        return Canvas.kinds[state["kind"]](**{k: v for k, v in state.items() if k != "kind"})


@dataclass(frozen=True)
class Image:
    """Maps or a time series on a canvas, read on demand."""

    name: str
    canvas: Canvas
    n_volumes: int
    read: Callable[[np.ndarray | slice], Iterator[np.ndarray]]
    """Yields consecutive blocks, shape (some volumes, chosen elements), in one pass."""
    is_series: bool = False
    tr: float | None = None
    volume_names: Sequence[str] = ()
    label_names: dict[int, str] = field(default_factory=dict)
    step: float = 0.0
    """The spacing of integers stored with a scale factor, which moved each by up to half of it."""
    clue: str = ""
    """What ``is_series`` rests on, in a format that can hold maps as well as a series."""
    is_guess: bool = False
    is_oriented: bool = True
    """False for a volume that does not store which way its axes point."""

    def __post_init__(self) -> None:
        check_limit(self.n_volumes, MAX_VOLUMES, "volumes", "Check the header, or split the run.")
        if self.n_volumes < 1:
            raise InputError("it holds no data. Check that it is the right file.")

    def gather(self, elements: np.ndarray | None = None, dtype: Any = np.float64) -> np.ndarray:
        """All volumes at some elements, shape (n_volumes, n_elements)."""
        shape = self.n_volumes, self.canvas.size if elements is None else len(elements)
        require_memory(shape[0] * shape[1] * np.dtype(dtype).itemsize, f"Reading {self.name}")
        values, start = np.empty(shape, dtype), 0
        for block in self.read(slice(None) if elements is None else elements):
            values[start : start + len(block)] = block
            start += len(block)
        return values

    def single_map(self) -> np.ndarray:
        """The values of a mask or label image, with zeros and whole numbers as they were meant."""
        if self.n_volumes != 1:
            raise InputError(f"{self.name}: it has {self.n_volumes} volumes. Give a single one.")
        values = np.asarray(self.gather()[0])
        if not self.step:
            return values
        whole = np.rint(values)
        # The factor itself is rounded, which adds to the error of large labels.
        was_whole = np.abs(values - whole) <= 0.5001 * self.step + 2e-7 * np.abs(values).max()
        return (
            whole
            if self.step < 1 and was_whole.all()
            else np.where(was_whole & (whole == 0), 0, values)
        )


def array_image(name: str, canvas: Canvas, values: np.ndarray, **details: Any) -> Image:
    """An image over values in memory, shape (n_volumes, n_elements)."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"it holds {values.dtype} values. Save real numbers.")

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        for start in range(0, len(values), 64):
            yield values[start : start + 64, elements]

    return Image(name, canvas, len(values), read, **details)


def with_extension(base: Path, extension: str) -> Path:
    return base.with_name(base.name + extension)


def single_volumes(image: Image) -> list[Image]:
    """The file is read when the first of them is, and only once, since it may be packed."""

    @cache
    def volumes() -> list[np.ndarray]:
        room, each = Scratch(), chain.from_iterable(image.read(slice(None)))
        return [room.keep(np.array(volume), np.result_type(volume, np.float32)) for volume in each]

    def read(number: int, elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        yield volumes()[number][None, elements]

    one = replace(image, n_volumes=1, is_series=False, tr=None, volume_names=(), clue="")
    return [replace(one, read=partial(read, number)) for number in range(image.n_volumes)]
