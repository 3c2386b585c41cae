"""Time and peak memory of whole jobs at full size, each in a process of its own.

    python benchmarks/large.py SCRATCH [name ...]

The runs are simulated, on real anatomy. SCRATCH needs 4 GB.
"""

import os
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from harness import DATA, markdown, reading_seconds, require, step_seconds, time_command
from inputs import N_VOLUMES, mixtures
from scipy import ndimage

import neurograph_frames as ngf
from neurograph_frames.io.images.image import Volumes
from neurograph_frames.io.images.opening import open_one

STEPS = ("signals", "energy", "frame", "subbands", "laterality", "report")


def analysed(label, graph, files, scratch, *options):
    floor = reading_seconds(files)
    work = scratch / f"work-{os.getpid()}"
    seconds, peak = time_command(
        "ngf",
        "analyze",
        ngf.save_graph(graph, scratch / "g.npz"),
        *files,
        *options,
        "-w",
        work,
        "-o",
        scratch / "out",
    )
    spent = step_seconds(work)
    steps = [spent[step] for step in STEPS]
    order = (scratch / "out/frame.json").read_text().split('"order": ')[1].split(",")[0]
    return [
        [
            label,
            f"{peak:.2f}",
            *(f"{t:.1f}" for t in (seconds, floor, *steps, seconds - sum(steps))),
            order,
        ]
    ]


def volume_run(scratch):
    atlas = DATA / "cerebellum/Atlas_ROIs.2.nii.gz"
    grid = open_one(atlas).canvas
    brain = nib.load(DATA / "odd_files/saccade.I_C.MNI.nii.gz").get_fdata()[::-1, ..., 0, 0] != 0
    brain |= nib.load(atlas).get_fdata() > 0
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).standard_normal((*grid.shape, 24), np.float32), (1, 1, 1, 0)
    )
    patterns, inside = noise.reshape(-1, 24, order="F").T.copy(), brain.ravel(order="F")
    volumes = (inside * (1000 + 30 * volume) for volume in mixtures(patterns))
    files = grid.write(scratch / "bold", Volumes(volumes, N_VOLUMES, True, 0.72))
    return analysed(
        "1,200 volumes, 2 mm .nii.gz, cerebellum", ngf.voxel_graph(atlas), files, scratch
    )


def white_matter(scratch):
    """A solid block, which has the most edges that its voxels can have."""
    fod, rows = nib.load(DATA / "diffusion/crop_fod.nii.gz"), []
    for length in 10, 30, 90:
        values = np.tile(fod.get_fdata(dtype=np.float32), (6, 4, 6, 1))[:length, :58, :58]
        nib.save(nib.Nifti1Image(values, fod.affine), scratch / "fod.nii")
        nib.save(
            nib.Nifti1Image(np.ones(values.shape[:3], np.uint8), fod.affine), scratch / "mask.nii"
        )
        seconds, peak = time_command(
            "ngf",
            "graph",
            "whitematter",
            "--mask",
            scratch / "mask.nii",
            "--odf",
            scratch / "fod.nii",
            "-o",
            scratch / "wm.npz",
        )
        graph = ngf.load_graph(scratch / "wm.npz")
        rows.append(
            [
                f"Building {graph.n_vertices:,} voxels, {graph.n_edges:,} edges",
                f"{peak:.2f}",
                f"{seconds:.1f}",
            ]
        )
    return rows


def main():
    require("cerebellum", "diffusion", "odd_files")
    scratch = Path(sys.argv[1]).resolve()
    scratch.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (volume_run, white_matter)}
    print(
        markdown(["job", "peak GB", "total s", "only reading", *STEPS, "the rest", "order"], []),
        end="",
    )
    for name in sys.argv[2:] or parts:
        print(*markdown([], parts[name](scratch)).splitlines()[2:], sep="\n", flush=True)


if __name__ == "__main__":
    main()
