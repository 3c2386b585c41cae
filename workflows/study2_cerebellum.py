"""Study 2: each input's warp on a cerebellar graph, the pooled and the spectrum-adapted one.

The inputs are then tested as a cohort, for where and at what scale their two sides differ.
"""

import argparse
from pathlib import Path

import numpy as np
from example_data import simulated_cohort
from matplotlib.figure import Figure

import neurograph_frames as ngf

VOLUMES_EACH = 20
N_BANDS = 7


def energy_of(graph, image, random):
    signals = ngf.read_signals(graph, image)
    volumes = random.permutation(signals.values, axis=1)[:, :VOLUMES_EACH]
    return ngf.estimate_energy(signals.graph, volumes, resolve_bands=N_BANDS)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--mask", help="cerebellar grey matter, in the images' space")
    parser.add_argument("--images", nargs="+", help="a BOLD run or a map of each participant")
    args = parser.parse_args(argv)
    if (args.mask is None) != (args.images is None):
        parser.error("give both --mask and --images, or neither")
    args.output.mkdir(parents=True, exist_ok=True)
    if args.images is None:
        fmriprep = simulated_cohort(args.output, participants=4) / "fmriprep"
        args.mask, args.images = (
            min(fmriprep.rglob("*aseg_dseg.nii.gz")),
            sorted(fmriprep.rglob("*bold.nii.gz")),
        )

    graph, random = ngf.voxel_graph(args.mask), np.random.default_rng(0)
    energies = [energy_of(graph, image, random) for image in args.images]
    pooled = ngf.pool_energies(energies)
    frame = ngf.design_frame(pooled, N_BANDS)

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    spectrum, warps, kernels = figure.subplots(1, 3)
    ngf.plot_energy(pooled, spectrum)
    ngf.plot_warps({"pooled": pooled, "spectrum-adapted": pooled.white_noise}, warps)
    grid = np.geomspace(*np.maximum(warps.get_xlim(), 1e-4), 300)
    for energy in energies:
        warps.plot(grid, energy.cumulative(grid), color="0.7", lw=0.6, zorder=0)
    ngf.plot_kernels(frame, kernels)
    figure.savefig(args.output / "cerebellum_warps.png")

    cohort = ngf.group_analysis(graph, args.images, frame=frame)
    cohort.save(args.output / "cohort")
    ngf.plot_graph(graph).savefig(args.output / "cerebellum_atoms.png")
    print(cohort.findings["mean"])
    return pooled


if __name__ == "__main__":
    main()
