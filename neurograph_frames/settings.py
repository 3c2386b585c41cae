"""Every setting of an analysis, stated, resolved and checked once for all the ways in."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from .errors import InputError, warn
from .limits import MAX_BANDS, MAX_ORDER

if TYPE_CHECKING:
    from .spectral.frame import Frame

DESIGN_SETTINGS = (
    *("bands", "band_edges", "design", "energy_fraction", "noise_floor"),
    *("merge_lowest", "merge_top"),
)
READING_SETTINGS = "missing_value", "ignore_space", "variable", "row_order", "flip_unoriented"
"""Those that say how any one map is read."""
FILTER_SETTINGS = ("tolerance", "max_order", "precision")

Rule = tuple[Callable[[Any], bool], str]

_POSITIVE: Rule = (lambda x: 0 < x < math.inf, "above 0")
_NOT_NEGATIVE: Rule = (lambda x: 0 <= x < math.inf, "0 or more")
_SHARE: Rule = (lambda x: 0 < x < 1, "between 0 and 1")
_SHARE_OR_ALL: Rule = (lambda x: 0 < x <= 1, "above 0 and at most 1")


def number_or_auto(text: str) -> float | str | None:
    return None if text == "none" else text if text == "auto" else float(text)


def _setting(default: Any, rule: Rule | None = None, **flag: Any) -> Any:
    return field(default=default, metadata={"rule": rule, "flag": flag})


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """How images are read, and how their bands are designed: the options of ``ngf analyze``.

    Parameters
    ----------
    bands : int, optional
        Number of bands (default: 7, or 5 for the merged design).
    design : {"equal-energy", "published", "merged", "spectrum", "uniform"}
        How bands are placed (default: equal-energy, or merged on white matter).
    band_edges : sequence of float, optional
        Fix the bands by the wavelengths between them, in mm, in place of designing them.
    energy_fraction : float
        Share of energy that the bands divide; one more takes the rest.
    noise_floor : float, optional
        Subtract white noise fitted above this fraction of lmax.
    merge_lowest : int
        Merged design: SOSKS57 kernels in band 1.
    merge_top : float
        Merged design: energy in the last band.
    design_volumes : int, optional
        Design on this many random volumes of each time series (default: all).
    exact : bool
        Measure energy by eigendecomposition (small graphs only).
    maps : {"coefficients", "additive"}
        Coefficients keep the input's energy; additive maps sum to the input.
    write_timeseries : bool
        Write each band's whole series, besides its RMS.
    tolerance : float
        Largest error of the polynomial filters.
    max_order : int
        Cap on the polynomial order.
    precision : {"float32", "float64"}
        Arithmetic of the filters.
    random_seed : int
        Seed of the permutations and of all else that is random.
    signal_type : {"auto", "maps", "timeseries", "pet"}
        What several volumes in one file are (default: judged by header, sidecar and name).
    variable : str, optional
        The variable to read from .mat signals.
    row_order : {"auto", "graph", "numpy"}
        Of a matrix on a voxel graph: the graph's, or that of data[mask] (default: the one that is
        clearly smoother).
    flip_unoriented : bool, optional
        Whether to swap left and right in images that store no orientation, such as Analyze
        (default: they are refused).
    missing_value : float, str or None
        A value, such as 0, that marks missing data as NaN does; or auto for the zeros that join the
        empty background of a map that is not thresholded; or none (default: auto).
    min_coverage : float
        Refuse an input that covers less of the graph.
    ignore_space : bool
        Accept an input whose label or header says that it is not in the graph's space.
    tr : float, optional
        Repetition time in seconds (default: sidecar, then header).
    confound_columns : sequence of str, optional
        Confounds to regress out, * as a wildcard, or none (default: motion, white matter, CSF and
        cosines from an fMRIPrep table; all columns of any other).
    high_pass : float, optional
        High-pass cut-off in Hz.
    low_pass : float, optional
        Low-pass cut-off in Hz.
    fd_threshold : float, optional
        Censor volumes whose framewise displacement exceeds this, in mm.
    dummy_scans : int
        Censor this many first volumes, besides non-steady-state ones.
    event_window : pair of float
        Seconds of baseline before each onset, and of response after it.
    pet_window : pair of float, optional
        Start and end of the PET average, in seconds after the injection (default: all frames).
    reference_labels : sequence of int, optional
        Labels that make up the reference region, if it is a label image.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> ngf.Settings(bands=5, missing_value=0)
    Settings(bands=5, missing_value=0)
    """

    bands: int | None = _setting(
        None, (lambda x: 2 <= x <= MAX_BANDS, f"from 2 to the limit of {MAX_BANDS}"), type=int
    )
    design: str | None = _setting(
        None, choices=("equal-energy", "published", "merged", "spectrum", "uniform")
    )
    band_edges: tuple[float, ...] | None = _setting(None, _POSITIVE, type=float, nargs="+")
    energy_fraction: float = _setting(1.0, _SHARE_OR_ALL, type=float)
    noise_floor: float | None = _setting(None, _SHARE, type=float)
    merge_lowest: int = _setting(20, _POSITIVE, type=int)
    merge_top: float = _setting(0.01, _SHARE, type=float)
    design_volumes: int | None = _setting(None, _POSITIVE, type=int)
    exact: bool = _setting(False)
    maps: str = _setting("coefficients", choices=("coefficients", "additive"))
    write_timeseries: bool = _setting(False)
    tolerance: float = _setting(1e-3, (lambda x: 1e-9 <= x <= 0.1, "from 1e-9 to 0.1"), type=float)
    max_order: int = _setting(
        20_000, (lambda x: 1 <= x <= MAX_ORDER, f"from 1 to the limit of {MAX_ORDER:,}"), type=int
    )
    precision: str = _setting("float32", choices=("float32", "float64"))
    random_seed: int = _setting(0, (lambda x: 0 <= x < 2**32, "from 0 to 2³² − 1"), type=int)
    signal_type: str = _setting("auto", choices=("auto", "maps", "timeseries", "pet"))
    variable: str | None = _setting(None, type=str)
    row_order: str = _setting("auto", choices=("auto", "graph", "numpy"))
    flip_unoriented: bool | None = _setting(None, is_yes_or_no=True)
    missing_value: float | str | None = _setting(
        "auto",
        (lambda x: x == "auto" if isinstance(x, str) else math.isfinite(x), "finite, or auto"),
        type=number_or_auto,
    )
    min_coverage: float = _setting(0.25, _SHARE_OR_ALL, type=float)
    ignore_space: bool = _setting(False)
    tr: float | None = _setting(None, _POSITIVE, type=float)
    confound_columns: tuple[str, ...] | None = _setting(None, type=str, nargs="+")
    high_pass: float | None = _setting(None, _POSITIVE, type=float)
    low_pass: float | None = _setting(None, _POSITIVE, type=float)
    fd_threshold: float | None = _setting(None, _POSITIVE, type=float)
    dummy_scans: int = _setting(0, _NOT_NEGATIVE, type=int)
    event_window: tuple[float, float] = _setting((4.0, 20.0), _POSITIVE, type=float, nargs=2)
    pet_window: tuple[float, float] | None = _setting(None, _NOT_NEGATIVE, type=float, nargs=2)
    reference_labels: tuple[int, ...] | None = _setting(None, type=int, nargs="+")

    def __repr__(self) -> str:
        changed = (
            f"{s.name}={v!r}" for s in fields(self) if (v := vars(self)[s.name]) != s.default
        )
        return f"Settings({', '.join(changed)})"

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, flag = getattr(self, setting.name), setting.metadata["flag"]
            if setting.name == "missing_value" and value == "none":
                object.__setattr__(self, setting.name, value := None)
            if value is None and (setting.default is None or setting.name == "missing_value"):
                continue
            if "nargs" in flag:
                value = (value,) if isinstance(value, str | int | float) else tuple(value)
                if flag["nargs"] not in ("+", len(value)):
                    raise InputError(f"{flag_name(setting.name)} takes {flag['nargs']} values.")
                object.__setattr__(self, setting.name, value)
            for item in value if "nargs" in flag else [value]:
                _check(setting.name, item, flag, setting.metadata["rule"])
        if self.band_edges and (
            self.bands not in (None, len(self.band_edges) + 1)
            or self.design
            or self.noise_floor
            or self.energy_fraction < 1
        ):
            raise InputError(
                "--band-edges fixes the bands. Leave out --bands, --design,"
                " --energy-fraction and --noise-floor."
            )
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise InputError("--high-pass must be below --low-pass.")


SETTING_NAMES = tuple(setting.name for setting in fields(Settings))


def resolve_settings(settings: Settings | None, options: Mapping[str, Any]) -> Settings:
    """Join ``settings`` with the options that a call names, which take precedence."""
    if not isinstance(settings, Settings | None):
        raise TypeError(f"settings must be a Settings, not a {type(settings).__name__}.")
    if unknown := sorted(options.keys() - SETTING_NAMES):
        raise TypeError(f"{unknown[0]} is neither an argument nor one of the Settings.")
    return replace(settings or Settings(), **options)


def check_given_frame(frame: "Frame | None", settings: Settings) -> None:
    """Refuse settings that ask for other bands than those of a frame that was given."""
    if frame is None:
        return
    n_bands = frame.n_bands - (frame.energy_fraction < 1)
    if (
        settings.noise_floor
        or settings.band_edges
        or settings.bands not in (None, n_bands)
        or settings.design not in (None, frame.design)
        or settings.energy_fraction not in (1, frame.energy_fraction)
    ):
        raise InputError(
            f"this frame is already designed ({n_bands} bands, {frame.design}). Leave out"
            " --bands, --band-edges, --design, --energy-fraction and --noise-floor."
        )


def report_unwritten(settings: Settings, *names: str) -> None:
    """Warn of settings that shape an input's band images, where those are not written."""
    if flags := [flag_name(n) for n in names if getattr(settings, n) != getattr(Settings, n)]:
        warn(
            f"{' and '.join(flags)} can have no effect here. `ngf analyze` writes each input's"
            " bands."
        )


def flag_name(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _check(name: str, value: Any, flag: dict[str, Any], rule: Rule | None) -> None:
    if "choices" in flag and value not in flag["choices"]:
        wanted = f"one of {', '.join(flag['choices'])}"
    elif flag.get("type") is int and not hasattr(value, "__index__"):
        wanted = "a whole number"
    elif flag.get("type") is float and isinstance(value, str):
        wanted = "a number"
    elif rule is not None and not rule[0](value):
        wanted = rule[1]
    else:
        return
    raise InputError(f"{flag_name(name)} must be {wanted}, not {value!r}.")
