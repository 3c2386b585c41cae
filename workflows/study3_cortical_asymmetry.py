"""Study 3: hemispheric asymmetry, scale by scale, in fMRI seed maps and in two groups' PET.

Each input is a volume, a CIFTI file, or a left and a right file joined by a comma.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from example_data import simulated_cohort

import neurograph_frames as ngf

SETTINGS = ngf.Settings(bands=5, energy_fraction=0.7)


def seed_study(graph, bold, seeds, settings, output):
    results = ngf.analyze(graph, bold.split(","), output / "seeds", settings, seeds=seeds)
    ngf.load_results(results).plot_networks().savefig(output / "seed_networks.png")


def pet_study(graph, groups, permutations, output):
    """One frame serves both groups, so that it cannot favour their difference."""
    rows = [(name, item.split(",")) for name, items in groups.items() for item in items]
    people = pd.DataFrame(rows, columns=["group", "file"]).rename_axis("participant_id")
    result = ngf.group_analysis(
        graph, people, SETTINGS, group_by="group", permutations=permutations
    )
    result.save(output / "pet")
    print(result.findings["patient - control"])
    return result


def use_simulated(args, graph):
    cohort = simulated_cohort(args.output, participants=1)
    maps = cohort.with_name("pet") / "maps"
    rows = pd.read_table(maps / "files.tsv")
    pairs = f"{maps}/" + rows["file_left"] + f",{maps}/" + rows["file_right"]
    args.controls, args.patients = (
        [*pairs[rows["group"] == name]] for name in ("control", "patient")
    )
    args.bold = str(min(cohort.rglob("*bold.nii.gz")))
    slabs = np.digitize(graph.positions[:, 1], [-60, -20, 20]) + np.where(graph.sides == 1, 1, 5)
    args.seeds = ngf.to_image(graph, slabs)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--graph", help="from `ngf graph cortex` (default: fsaverage5)")
    parser.add_argument("--bold", help="a resting run")
    parser.add_argument("--seeds", nargs="+", help="its parcellation")
    parser.add_argument("--controls", nargs="+", help="PET of each control")
    parser.add_argument("--patients", nargs="+", help="PET of each patient")
    parser.add_argument("--permutations", type=int, default=5000, help="permutations in each test")
    args = parser.parse_args(argv)
    if bool(args.bold) != bool(args.seeds) or bool(args.controls) != bool(args.patients):
        parser.error("--bold goes with --seeds, and --controls with --patients")
    args.output.mkdir(parents=True, exist_ok=True)
    graph = ngf.load_graph(args.graph) if args.graph else ngf.surface_graph(template="fsaverage5")
    # The simulated run is labelled T1w, but lies on the template.
    settings = replace(SETTINGS, ignore_space=not args.bold)
    if not (args.bold or args.patients):
        use_simulated(args, graph)
    if args.bold:
        seed_study(graph, args.bold, args.seeds, settings, args.output)
    if args.patients:
        groups = {"control": args.controls, "patient": args.patients}
        return pet_study(graph, groups, args.permutations, args.output)


if __name__ == "__main__":
    main()
