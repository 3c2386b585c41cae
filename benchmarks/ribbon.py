"""Time and peak memory of the ribbon graph, as its edges grow. Prints a Markdown table."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

from harness import DATA, markdown

from neurograph_frames.graphs.ribbon import ribbon_graph

PERSON = DATA / "person"
SURFACES = {
    side + kind: PERSON / f"fmriprep/sub-0001_hemi-{side[0].upper()}_{name}.surf.gii"
    for side in ("left", "right")
    for kind, name in [("", "smoothwm"), ("_pial", "pial")]
}
SIZES_MM = (3, 2, 1.5, 1.25, 1)


def build(size):
    """Edges, processor seconds and peak GB. Run it in a process of its own."""
    start = time.process_time()
    # The ribbon's own grid has 1 mm voxels.
    graph = ribbon_graph(
        PERSON / "freesurfer/ribbon.mgz", **SURFACES, voxel_size=None if size == 1 else size
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return graph.n_edges, time.process_time() - start, peak


def main():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        # The first build also compiles, and is not counted.
        results = list(pool.map(build, (SIZES_MM[0], *SIZES_MM)))[1:]
    base_edges, base_seconds, _ = results[SIZES_MM.index(2)]
    rows = [
        [
            f"{size:g} mm",
            f"{edges:,}",
            f"{edges / base_edges:.2f}",
            f"{seconds / base_seconds:.2f}",
            f"{peak:.2f}",
        ]
        for size, (edges, seconds, peak) in zip(SIZES_MM, results, strict=True)
    ]
    header = ["Voxels", "Edges", "Edges ÷ 2 mm's", "Time ÷ 2 mm's", "Peak GB"]
    print(markdown(header, rows))
    print(f"At 2 mm the build took {base_seconds:.1f} s of processor time.")


if __name__ == "__main__":
    main()
