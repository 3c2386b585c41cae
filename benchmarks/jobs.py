"""Times whole commands, and nilearn beside the first. Fills a table of docs/performance.md.

    python benchmarks/jobs.py SCRATCH [JOB ...] [--repeats 3] [--once JOB ...]

Each job's longest steps are printed too. The table is filled once SCRATCH has seen every job, so
they can be run in parts. It needs 30 GB for the biobank.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import DATA, fill, markdown, require, step_seconds, time_command
from inputs import write_biobank, write_cifti_run, write_pet_scans

JOBS = "language", "thickness", "covariates", "faces", "groups", "cifti", "pet", "demo", "biobank"
BIOBANK_SIZES = 1000, 10_000
NILEARN = """
import sys, pandas as pd
from scipy.spatial import KDTree
from pathlib import Path
from nilearn import datasets, image, surface
from nilearn.glm.second_level import non_parametric_inference
table, mesh = Path(sys.argv[1]), datasets.load_fsaverage("fsaverage5")
maps = [
    surface.SurfaceImage.from_volume(mesh["pial"], table.with_name(name), mesh["white_matter"])
    for name in pd.read_table(table)["file"]
]
design = pd.DataFrame({"mean": [1] * len(maps)})
test = dict(design_matrix=design, n_perm=5000, n_jobs=2, two_sided_test=True)
non_parametric_inference(maps, **test)
if sys.argv[2] == "all":
    left, right = (part.coordinates for part in mesh["sphere"].parts.values())
    partners = KDTree(right * [-1, 1, 1]).query(left)[1]
    half = surface.PolyMesh(left=mesh["pial"].parts["left"])
    parts = [one.data.parts for one in maps]
    sides = [surface.SurfaceImage(half, {"left": p["left"] - p["right"][partners]}) for p in parts]
    non_parametric_inference(sides, **test)
    for images in image.concat_imgs(maps), image.concat_imgs(sides):
        for fwhm in 8, 16, 32:
            non_parametric_inference(list(image.iter_img(image.smooth_img(images, fwhm))), **test)
"""


def table_of(cohort):
    return DATA / f"cohorts/{cohort}/files.tsv"


def with_columns(cohort, file):
    """Write a cohort's table with two groups and 100 columns of noise."""
    table = pd.read_table(table_of(cohort))
    for column in table.filter(regex="^file"):
        table[column] = [table_of(cohort).parent / name for name in table[column]]
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(table), 100))).add_prefix("c")
    table = table.join(noise).assign(half=np.resize(["a", "b"], len(table)))
    table.to_csv(file, sep="\t", index=False)
    return file


def nilearn_seconds(table, tests):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", NILEARN, table, tests], check=True, capture_output=True)
    return time.perf_counter() - start


class Bench:
    """Has a method for each of ``JOBS``, which adds to ``rows``."""

    def __init__(self, scratch):
        self.scratch, self.out = scratch, scratch / "out"
        self.fsaverage5, self.fslr = scratch / "fsaverage5.npz", scratch / "fsLR.npz"
        self.repeats, self.rows, self.steps = 1, [], {}

    def prepare(self):
        """Build the graphs, and compile the kernels on a small job."""
        self.scratch.mkdir(parents=True, exist_ok=True)
        folder, surfaces = DATA / "cortex/fsLR32k", []
        for side, letter in ("left", "L"), ("right", "R"):
            surfaces += [f"--{side}", folder / f"fs_LR.32k.{letter}.midthickness.surf.gii"]
            surfaces += [f"--{side}-mask", folder / f"{letter}.atlasroi.32k_fs_LR.shape.gii"]
        time_command("ngf", "graph", "cortex", *surfaces, "-o", self.fslr)
        time_command("ngf", "graph", "cortex", "--template", "fsaverage5", "-o", self.fsaverage5)
        self.run(*self.group(self.fsaverage5, table_of("language")), "--permutations", 50)

    def group(self, graph, table):
        return "ngf", "group", graph, "--table", table, "-o", self.out

    def run(self, *command, **environment):
        """Give a command's seconds and peak GB, and keep its steps' seconds in ``steps``."""
        shutil.rmtree(self.out, ignore_errors=True)
        profile = self.scratch / "steps.json"
        seconds, peak = time_command(*command, profile=profile, **environment)
        self.steps = json.loads(profile.read_text())
        if (self.out / "work").exists():
            self.steps = step_seconds(self.out / "work")
        return seconds, peak

    def add(self, label, runs):
        """Add a row with the median seconds and peak GB of some runs."""
        seconds, peak = np.median(runs, axis=0)
        self.rows.append([label, f"{seconds:.0f}", f"{peak:.1f}"])
        ranked = sorted(self.steps.items(), key=lambda step: -step[1])
        longest = [f"{name.lower()} {spent:.1f}" for name, spent in ranked if spent > seconds / 50]
        print(*self.rows[-1], ", ".join(longest), sep=" | ", flush=True)

    def measure(self, label, *command):
        self.add(label, [self.run(*command) for _ in range(self.repeats)])

    def language(self):
        table, cache = table_of("language"), self.scratch / "kernels"
        command = self.group(self.fsaverage5, table)
        ours, nilearn = [], []
        # They take turns, so that a busy spell hits both alike.
        for _ in range(self.repeats):
            nilearn.append(nilearn_seconds(table, "one"))
            ours.append(self.run(*command))
        self.add("22 language maps, fsaverage5", ours)
        shutil.rmtree(cache, ignore_errors=True)
        first_run = self.run(*command, NUMBA_CACHE_DIR=cache)
        self.add("The same, as an installation's first run", [first_run])
        peers = {
            "at one scale": np.median(nilearn),
            "at four widths of the map and of its asymmetry": nilearn_seconds(table, "all"),
        }
        for job, seconds in peers.items():
            ratio = seconds / np.median(ours, axis=0)[0]
            self.rows.append(
                [f"The same in nilearn, {job}: {ratio:.1f}× ours", f"{seconds:.0f}", ""]
            )
            print(*self.rows[-1], sep=" | ", flush=True)

    def thickness(self):
        model, kept = ("--predictors", "age"), self.scratch / "measured"
        command = self.group(self.fsaverage5, table_of("thickness"))
        self.measure("129 thickness maps, with age", *command, *model)
        shutil.rmtree(kept, ignore_errors=True)
        self.out.rename(kept)
        command = "ngf", "group", "--from", kept, "-o", self.out
        self.measure("A new model of those, by `--from`", *command, *model)

    def covariates(self):
        table = with_columns("thickness", self.scratch / "columns.tsv")
        for count in 10, 100:
            model = "--predictors", "age", "--covariates", *(f"c{n}" for n in range(count))
            label = f"The thickness maps with {count} simulated covariates"
            self.measure(label, *self.group(self.fsaverage5, table), *model)

    def groups(self):
        command = self.group(self.fsaverage5, with_columns("faces", self.scratch / "halves.tsv"))
        self.measure("20 against 20 face maps, fsaverage5", *command, "--group-by", "half")

    def faces(self):
        self.measure("40 face maps, fsLR", *self.group(self.fslr, table_of("faces")))

    def cifti(self):
        run = write_cifti_run(self.scratch / "cifti")
        self.measure("1,200 volumes of 91k CIFTI", "ngf", "analyze", self.fslr, run, "-o", self.out)

    def pet(self):
        scans = write_pet_scans(self.scratch / "petprep")
        command = ["app", scans, self.out / "results", "participant", "-w", self.out / "work"]
        command += ["--graph", "cerebellum"]
        command += ["--cerebellum-mask", DATA / "cerebellum/Atlas_ROIs.2.nii.gz"]
        self.measure("The App, 60 PET scans, cerebellum", *command)

    def demo(self):
        self.measure("`ngf demo`", "ngf", "demo", self.out)

    def biobank(self):
        tables = write_biobank(self.scratch / "biobank", BIOBANK_SIZES)
        for size, table in zip(BIOBANK_SIZES, tables, strict=True):
            run = self.run(*self.group(self.fsaverage5, table))
            self.add(f"{size:,} simulated maps, fsaverage5", [run])
        shutil.rmtree(self.out)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--once", nargs="*", default=[], help="jobs that are not repeated")
    parser.add_argument("jobs", nargs="*")
    args = parser.parse_intermixed_args()
    require("cohorts", "cortex", "cerebellum", "fmri", "pet")
    bench = Bench(args.scratch.resolve())
    bench.prepare()
    for name in args.jobs or JOBS:
        bench.repeats = 1 if name in args.once else args.repeats
        getattr(bench, name)()
        (bench.scratch / f"{name}.json").write_text(json.dumps(bench.rows))
        bench.rows = []
    files = [bench.scratch / f"{name}.json" for name in JOBS]
    if all(file.exists() for file in files):
        rows = [row for file in files for row in json.loads(file.read_text())]
        fill("jobs", markdown(["Job", "Seconds", "Peak GB"], rows))


if __name__ == "__main__":
    main()
