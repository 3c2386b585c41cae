"""Study 3: hemispheric asymmetry, scale by scale, in fMRI seed maps and in two groups' PET.

Each input is a volume, a CIFTI file, or a left and a right file joined by a comma. For permutation
tests between the groups, use the BIDS App's group level.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from example_data import simulated_cohort

import neurograph_frames as ngf

SETTINGS = ngf.Settings(bands=5, energy_fraction=0.7)


def seed_study(graph, bold, seeds, output):
    results = ngf.analyze(graph, bold.split(","), output / "seeds", SETTINGS, seeds=seeds)
    ngf.plot_networks(pd.read_csv(results / "networks.tsv", sep="\t")).savefig(
        output / "seed_networks.png"
    )


def pet_study(graph, groups, output):
    """One frame for both groups together, so that it cannot favour their difference."""
    scans = [
        (name, ngf.read_signals(graph, item.split(",")))
        for name, items in groups.items()
        for item in items
    ]
    pooled = ngf.pool_energies([ngf.estimate_energy(scan.graph, scan.values) for _, scan in scans])
    frame = ngf.design_frame(pooled, SETTINGS.bands, energy_fraction=SETTINGS.energy_fraction)
    table = pd.concat(
        ngf.laterality(scan.graph, frame, scan.values).assign(group=name) for name, scan in scans
    )
    ngf.plot_group_laterality(table).savefig(output / "pet_laterality.png")
    last = scans[-1][1]
    ngf.plot_maps(last.graph, ngf.decompose(last.graph, frame, last.values)[..., 0].T).savefig(
        output / "pet_bands.png"
    )
    return table


def use_simulated(args, graph):
    cohort = simulated_cohort(args.output, participants=4)
    pairs = [
        ",".join(map(str, sorted(folder.glob("pet/*.gii"))))
        for folder in sorted(cohort.glob("petprep/sub-*"))
    ]
    args.controls, args.patients = pairs[::2], pairs[1::2]
    # This run is labelled T1w, but was simulated on the template.
    args.bold = str(args.output / "simulated_bold.nii.gz")
    Path(args.bold).write_bytes(min(cohort.rglob("*bold.nii.gz")).read_bytes())
    slabs = np.digitize(graph.positions[:, 1], [-60, -20, 20]) + np.where(graph.sides == 1, 1, 5)
    template = ngf.read_signals(graph, pairs[0].split(","))
    args.seeds = template.write(slabs[template.covered, None], args.output / "slabs")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--graph", help="from `ngf graph cortex` (default: fsaverage5)")
    parser.add_argument("--bold", help="a resting run")
    parser.add_argument("--seeds", nargs="+", help="its parcellation")
    parser.add_argument("--controls", nargs="+", help="PET of each control")
    parser.add_argument("--patients", nargs="+", help="PET of each patient")
    args = parser.parse_args(argv)
    if bool(args.bold) != bool(args.seeds) or bool(args.controls) != bool(args.patients):
        parser.error("--bold goes with --seeds, and --controls with --patients")
    args.output.mkdir(parents=True, exist_ok=True)
    graph = ngf.load_graph(args.graph) if args.graph else ngf.surface_graph(template="fsaverage5")
    if not (args.bold or args.patients):
        use_simulated(args, graph)
    if args.bold:
        seed_study(graph, args.bold, args.seeds, args.output)
    if args.patients:
        return pet_study(graph, {"control": args.controls, "patient": args.patients}, args.output)


if __name__ == "__main__":
    main()
