"""Whole jobs on real cohorts, beside the first release and nilearn. Fills docs/performance.md.

    python benchmarks/jobs.py SCRATCH [--repeats 3] [faces native pet clusters thousand]

The release comes from this repository's history.
"""

import argparse
import json
import shutil
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from cohorts import AUTO, graph_named, on_mesh, people
from harness import (
    DATA,
    ROOT,
    fill,
    markdown,
    measured,
    medians,
    reading_seconds,
    require,
    step_seconds,
)
from nilearn.glm.second_level import non_parametric_inference
from scipy import ndimage

import neurograph_frames as ngf
from neurograph_frames.group.clusters import CLUSTER_FORMING_P, ClusterTest
from neurograph_frames.group.permutation import Draws
from neurograph_frames.group.regression import Design, fit

RELEASE = "33ae3b1"
STEPS = ("signals", "energy", "subbands", "laterality", "report")


class Bench:
    def __init__(self, scratch, repeats):
        self.scratch, self.repeats, self.ratios, self.profiles = scratch, repeats, [], []
        self.release = scratch / "release"
        self.release.mkdir(parents=True, exist_ok=True)
        packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        if packed.returncode:
            raise SystemExit(f"This needs a clone whose history holds commit {RELEASE}.")
        subprocess.run(["tar", "-x"], input=packed.stdout, cwd=self.release, check=True)

    def run(self, words, package=ROOT):
        for name in "out", "work":
            shutil.rmtree(self.scratch / name, ignore_errors=True)
        return measured(*words, "-w", self.scratch / "work", package=package)

    def analysis(self, label, graph_words, files):
        graph = self.scratch / "graph.npz"
        measured("ngf", "graph", *graph_words, "-o", graph, package=self.release)
        self.against_release(
            label, ["ngf", "analyze", graph, *files, "-o", self.scratch / "out"], files, 4
        )

    def against_release(self, label, words, files, target):
        pairs = [[self.run(words, p)[0] for p in (self.release, ROOT)] for _ in range(self.repeats)]
        theirs, ours = np.median(pairs, axis=0)
        self.compare(label, "The release", ours, theirs, target)
        spent = step_seconds(self.scratch / "work")
        steps = [spent[step] for step in STEPS]
        seconds = [pairs[-1][1], reading_seconds(files), *steps, spent.total() - sum(steps)]
        self.profiles.append([label, *(f"{value:.1f}" for value in seconds)])
        print(self.profiles[-1], flush=True)

    def compare(self, label, peer, ours, theirs, target):
        goal = f"{target}×" + ", **missed**" * bool(theirs / ours < target)
        self.ratios.append(
            [label, peer, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.1f}×", goal]
        )
        print(self.ratios[-1], flush=True)

    def faces(self):
        folder, words = DATA / "cortex/fsLR32k", ["cortex"]
        for side in "left", "right":
            letter = side[0].upper()
            words += [f"--{side}", folder / f"fs_LR.32k.{letter}.midthickness.surf.gii"]
            words += [f"--{side}-mask", folder / f"{letter}.atlasroi.32k_fs_LR.shape.gii"]
        self.analysis("40 face maps with holes, fsLR", words, [*people("faces")["file"]])

    def native(self):
        white = sorted(DATA.glob("person/fmriprep/*smoothwm.surf.gii"))
        files = sorted(DATA.glob("person/freesurfer/*.thickness"))
        self.analysis(
            "One thickness map, native meshes",
            ["cortex", "--left", white[0], "--right", white[1]],
            files,
        )

    def pet(self):
        """Simulated scans: real amyloid templates, each with smooth noise of its own."""
        root, templates, files = self.scratch / "petprep", sorted(DATA.glob("pet/Template_*")), []
        for number in range(60):
            image, label = nib.load(templates[number % len(templates)]), f"sub-{number:02d}"
            noise = np.random.default_rng(number).standard_normal(image.shape, np.float32)
            values = image.get_fdata(dtype="float32") * (1 + ndimage.gaussian_filter(noise, 1.5))
            files.append(
                root / label / f"pet/{label}_space-MNI152NLin6Asym_desc-preproc_pet.nii.gz"
            )
            files[-1].parent.mkdir(parents=True, exist_ok=True)
            nib.save(nib.Nifti1Image(values, image.affine), files[-1])
        description = {"Name": "Simulated", "BIDSVersion": "1.8.0", "DatasetType": "derivative"}
        (root / "dataset_description.json").write_text(json.dumps(description))
        words = ["app", root, self.scratch / "out", "participant", "--graph", "cerebellum"]
        words += ["--cerebellum-mask", DATA / "cerebellum/Atlas_ROIs.2.nii.gz"]
        self.against_release("The App, 60 PET scans, cerebellum", words, files, 2)

    def clusters(self, draws=500):
        graph = graph_named("cerebellum")
        each = [ngf.read_signals(graph, file, AUTO) for file in people("faces")["file"]]
        values = np.zeros((len(each), graph.n_vertices), np.float32)
        for row, signals in zip(values, each, strict=True):
            row[signals.covered] = signals.values[:, 0]
        images, mask = (
            [ngf.to_image(graph, row) for row in values],
            ngf.to_image(graph, np.ones(graph.n_vertices)),
        )
        design = Design.of(np.ones((len(values), 1)), np.ones(1))

        def ours():
            found, test = fit(design, values), ClusterTest(Draws(len(values), draws, 0))
            test.add_band(found, found.t, graph.adjacency, graph.anatomy.sizes)

        def theirs():
            non_parametric_inference(
                images,
                design_matrix=pd.DataFrame({"mean": design.matrix[:, 0]}),
                mask=mask,
                n_perm=draws,
                two_sided_test=True,
                threshold=CLUSTER_FORMING_P,
                n_jobs=-1,
            )

        label = f"{draws} cluster permutations, 40 face maps, cerebellum"
        self.compare(label, "nilearn", *medians(ours, theirs, repeats=self.repeats), 20)

    def thousand(self):
        """Simulated people: mixtures of the real face maps, each with a hole of its own."""
        graph, random = graph_named("fsaverage5, default mirror"), np.random.default_rng(0)
        real = np.array([on_mesh(graph, file) for file in people("faces")["file"]])
        folder, files = self.scratch / "thousand", []
        folder.mkdir(exist_ok=True)
        for number in range(1000):
            values = real[number % len(real)] + np.nan_to_num(random.choice(real)) * random.normal(
                0, 0.5
            )
            is_near = np.linalg.norm(graph.positions - random.choice(graph.positions), axis=1) < 12
            values[graph.anatomy.elements[is_near]] = np.nan
            for side, half in zip("LR", np.split(values.astype(np.float32), 2), strict=True):
                files.append(folder / f"sub-{number:04d}_hemi-{side}_con.func.gii")
                nib.save(nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(half)]), files[-1])
        words = ["ngf", "group", ngf.save_graph(graph, self.scratch / "graph.npz")]
        (few, _), (many, peak) = (
            self.run([*words, *files[: 2 * count], "-o", self.scratch / "out"])
            for count in (100, 1000)
        )
        goal = "at most 12×, 2 GB" + ", **missed**" * (many / few > 12 or peak > 2)
        found = f"{many / few:.1f}× the time, {peak:.1f} GB"
        self.ratios.append(
            [
                "`ngf group`, 1,000 maps with holes, fsaverage5",
                "100 maps",
                f"{many:.0f}",
                f"{few:.0f}",
                found,
                goal,
            ]
        )
        print(self.ratios[-1], flush=True)


def main():
    names = ["faces", "native", "pet", "clusters", "thousand"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("jobs", nargs="*")
    args = parser.parse_intermixed_args()
    require("cohorts", "cortex", "cerebellum", "person", "pet")
    bench = Bench(args.scratch.resolve(), args.repeats)
    for name in args.jobs or names:
        getattr(bench, name)()
    if not args.jobs:
        fill(
            "jobs",
            markdown(["Job", "Against", "Ours (s)", "Theirs (s)", "Ratio", "Target"], bench.ratios),
        )
        header = ["Seconds", "Total", "Reading alone", *map(str.title, STEPS), "Other steps"]
        fill("profiles", markdown(header, bench.profiles))


if __name__ == "__main__":
    main()
