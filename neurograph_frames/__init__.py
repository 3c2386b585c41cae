"""Signal-adapted tight frames on graphs of the brain.

Names load on first use, so that importing the package, and ``ngf --help``, stay quick.
"""

import os
from importlib import import_module
from typing import Any

from ._version import __version__

# Nipype contacts a server unless these are set before its first interface is built.
os.environ.update(NIPYPE_NO_ET="1", NO_ET="1")

_EXPORTS = {
    "graphs.building": ["matrix_graph"],
    "graphs.graph": ["Graph"],
    "graphs.storage": ["load_graph", "save_graph"],
    "graphs.surface": ["surface_graph"],
    "graphs.voxel": ["voxel_graph"],
    "graphs.whitematter": ["odf_graph"],
    "io.energies": ["load_energy", "save_energy"],
    "io.frames": ["load_frame", "save_frame"],
    "reports.brains": ["plot_graph", "plot_maps"],
    "reports.spectra": ["plot_energy", "plot_kernels", "plot_warps"],
    "reports.statistics": [
        "plot_event_locked",
        "plot_group_laterality",
        "plot_laterality",
        "plot_networks",
    ],
    "settings": ["Settings"],
    "signals.reading": ["read_signals"],
    "signals.signals": ["Signals"],
    "signals.smoothing": ["smooth_image"],
    "spectral.design": ["design_frame"],
    "spectral.eigen": ["eigenmodes"],
    "spectral.energy": ["Energy", "pool_energies"],
    "errors": ["AnalysisWarning", "InputError"],
    "spectral.estimation": ["estimate_energy"],
    "spectral.filtering": ["atoms", "decompose", "reconstruct", "smooth"],
    "spectral.frame": ["Frame", "bspline_frame", "meyer_frame", "sosks57"],
    "resources": ["limit_resources"],
    "spectral.simulation": ["simulate_signals"],
    "stats.laterality": ["laterality"],
    "workflows.loose": ["analyze"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = ["__version__"]
__all__ += sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
