"""A lab's own Nipype workflow: its node z-scores each map, ours decompose, and DataSink stores."""

import argparse
from pathlib import Path

from nipype import Function, MapNode, Node, Workflow
from nipype.interfaces.io import DataSink

from neurograph_frames.interfaces import (
    BuildGraph,
    ComputeLaterality,
    ComputeSubbands,
    DesignFrame,
    EstimateEnergy,
    ReadSignals,
)


def zscore(in_file):
    from pathlib import Path

    from nilearn.image import math_img

    out_file = Path(Path(in_file).name).absolute()
    math_img("(x - np.nanmean(x)) / np.nanstd(x)", x=in_file).to_filename(out_file)
    return str(out_file)


def init_lab_wf(mask, maps, output):
    scale = MapNode(Function(["in_file"], ["out_file"], zscore), "in_file", "zscore")
    scale.inputs.in_file = [str(file) for file in maps]
    graph = Node(BuildGraph(kind="cerebellum", in_file=mask), "graph")
    signals = Node(ReadSignals(), "signals")
    energy = Node(EstimateEnergy(bands=4), "energy")
    frame = Node(DesignFrame(bands=4), "frame")
    subbands = Node(ComputeSubbands(), "subbands")
    laterality = Node(ComputeLaterality(), "laterality")
    sink = Node(DataSink(base_directory=str(output)), "sink")

    workflow = Workflow("lab", base_dir=str(output / "work"))
    workflow.config["execution"]["crashdump_dir"] = str(output)
    workflow.connect(
        [
            *(
                (graph, node, [("graph_file", "graph_file")])
                for node in (signals, energy, subbands, laterality)
            ),
            *(
                (signals, node, [("signal_files", "signal_files")])
                for node in (energy, subbands, laterality)
            ),
            *((frame, node, [("frame_file", "frame_file")]) for node in (subbands, laterality)),
            (scale, signals, [("out_file", "in_files")]),
            (energy, frame, [("moments_file", "moments_file")]),
            (subbands, laterality, [("subband_files", "subband_files")]),
            (subbands, sink, [("out_files", "subbands")]),
            (laterality, sink, [("laterality_table", "tables")]),
        ]
    )
    return workflow


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    for name, count in ("output", None), ("mask", None), ("maps", "+"):
        parser.add_argument(name, nargs=count, type=lambda text: Path(text).absolute())
    args = parser.parse_args(argv)
    init_lab_wf(args.mask, args.maps, args.output).run()


if __name__ == "__main__":
    main()
