"""A cohort inside a lab's own Nipype workflow: build a graph, test two groups, draw the report."""

import argparse
from pathlib import Path

from nipype import Node, Workflow

import neurograph_frames as ngf
from neurograph_frames.interfaces import BuildGraph, PublishResults, WriteReport
from neurograph_frames.workflows import init_group_wf


def init_study_wf(mask, table, output):
    graph = Node(BuildGraph(kind="cerebellum", in_file=mask), "graph")
    cohort = init_group_wf(ngf.Settings(bands=3), group_by="group", permutations=1000)
    cohort.inputs.inputnode.table = table
    report = Node(WriteReport(title="Our study"), "report")
    results = Node(PublishResults(out_dir=str(output / "results"), owner="group"), "results")
    page = Node(PublishResults(out_dir=str(output), owner="report"), "page")

    workflow = Workflow("study", base_dir=str(output / "work"))
    workflow.config["execution"]["crashdump_dir"] = str(output)
    workflow.connect(graph, "graph_file", cohort, "inputnode.graph_file")
    workflow.connect(cohort, "outputnode.out_files", results, "in_files")
    workflow.connect(cohort, "outputnode.out_files", report, "in_files")
    workflow.connect(report, "out_file", page, "in_files")
    return workflow


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "output", "mask", "table":
        parser.add_argument(name, type=lambda text: Path(text).absolute())
    args = parser.parse_args(argv)
    init_study_wf(args.mask, args.table, args.output).run()
    return ngf.load_results(args.output / "results")


if __name__ == "__main__":
    print(main().findings)
