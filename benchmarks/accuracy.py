"""Band shares of each design on real data, and float32 against float64.

python benchmarks/accuracy.py
"""

import numpy as np
from harness import DATA, markdown

import neurograph_frames as ngf
from neurograph_frames.spectral.bank import frame_polynomials
from neurograph_frames.spectral.recurrence import apply_polynomials


def ensemble(graph, inputs):
    # With zeros as data, all the inputs cover the same vertices.
    signals = [ngf.read_signals(graph, item, ngf.Settings(missing_value=None)) for item in inputs]
    values = np.hstack([item.values for item in signals])
    return ngf.estimate_energy(signals[0].graph, values)


def shares():
    cerebellum, cortex = (
        ngf.voxel_graph(DATA / "cerebellum/tpl-SUIT_res-2_gmcmask.nii.gz"),
        ngf.surface_graph(template="fsaverage5"),
    )
    energies = {
        "Cerebellum, 22 HCP task maps": ensemble(
            cerebellum, sorted(DATA.glob("cerebellum/hcp_tasks/*"))
        ),
        "Cortex, resting run": ensemble(cortex, [sorted(DATA.glob("fmri/rest_*"))]),
        "Cortex, 11 PET maps": ensemble(cortex, sorted(DATA.glob("pet/*"))),
    }
    for name, energy in energies.items():
        for fraction in 1, 0.7:
            frames = [
                ngf.design_frame(energy, 7, design, energy_fraction=fraction)
                for design in ("equal-energy", "published")
            ]
            ratios = [energy.in_bands(frame)[:7] * 7 / fraction for frame in frames]
            yield [name, fraction, *(f"{ratio.min():.3f}–{ratio.max():.3f}" for ratio in ratios)]


def precision():
    graph = ngf.surface_graph(template="fsaverage5")
    signals = ngf.read_signals(graph, DATA / "pet/Template_FBB_pos.nii.gz").values
    for reach in 0.5, 0.005, 0.0003:
        frame = ngf.meyer_frame(7, reach)
        # Not decompose, which would take a shortcut past the long polynomials.
        fit = frame_polynomials(graph, frame, 1e-3, 20_000)
        single, double = (
            apply_polynomials(graph, fit.coefficients, signals, p) for p in ("float32", "float64")
        )
        yield [fit.order, f"{np.linalg.norm(single - double) / np.linalg.norm(double):.0e}"]


if __name__ == "__main__":
    print(markdown(["signals", "energy fraction", "equal-energy", "published"], shares()))
    print(markdown(["order", "float32 error, relative to the signal"], precision()))
