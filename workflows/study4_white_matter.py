"""Study 4: the energy profile of white-matter fMRI, and each band's energy after task onsets.

The curves and the graph's atoms are in results/figures. Without --odf, every voxel of the mask is
joined to its neighbours alike, so that any run with events can be studied.
"""

import argparse
from pathlib import Path

from example_data import simulated_cohort
from matplotlib.figure import Figure

import neurograph_frames as ngf


def use_simulated(args):
    cohort = simulated_cohort(args.output, participants=1)
    names = {
        "mask": "*aseg_dseg.nii.gz",
        "odf": "*dwimap.nii.gz",
        "bold": "*bold.nii.gz",
        "events": "*events.tsv",
        "transform": "*xfm.txt",
    }
    vars(args).update({name: min(cohort.rglob(pattern)) for name, pattern in names.items()})


def graph_of(args, transforms):
    if args.odf is None:
        return ngf.voxel_graph(args.mask)
    return ngf.odf_graph(args.mask, args.odf, transforms=transforms, split_hemispheres=True)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--mask", help="white matter, in the BOLD run's space")
    parser.add_argument("--odf", help="spherical harmonics in MRtrix's basis")
    parser.add_argument("--bold")
    parser.add_argument("--events")
    parser.add_argument("--tr", type=float, help="seconds, if the run's header is wrong")
    parser.add_argument(
        "--transform", help="from the BOLD run's space to the ODFs', if they differ"
    )
    args = parser.parse_args(argv)
    required = [args.mask, args.bold, args.events]
    if any([*required, args.odf]) and not all(required):
        parser.error("give all of --mask, --bold and --events, or none")
    args.output.mkdir(parents=True, exist_ok=True)
    if not any(required):
        use_simulated(args)

    transforms = [args.transform] if args.transform else []
    options = {"events": args.events, "transforms": transforms, "design": "merged", "tr": args.tr}
    result = ngf.load_results(
        ngf.analyze(graph_of(args, transforms), args.bold, args.output / "results", **options)
    )

    figure = Figure(figsize=(12, 3.4), layout="constrained")
    fine, profile, merged = figure.subplots(1, 3)
    ngf.plot_kernels(ngf.sosks57(), fine)
    profile.bar("kernel", "share", data=result.profile)
    profile.set(xlabel="SOSKS57 kernel", ylabel="share of energy")
    ngf.plot_kernels(result.frame, merged)
    figure.savefig(args.output / "whitematter_frame.png")
    return result.eventlocked


if __name__ == "__main__":
    main()
