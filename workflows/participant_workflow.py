"""The BIDS App's participant level inside a lab's own Nipype workflow."""

import argparse
from pathlib import Path

from nipype import Workflow

from neurograph_frames.workflows import init_participant_wf


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "output", "derivatives":
        parser.add_argument(name, type=lambda text: Path(text).absolute())
    parser.add_argument("labels", nargs="+")
    args = parser.parse_args(argv)

    workflow = Workflow("lab", base_dir=f"{args.output}_work")
    workflow.config["execution"]["crashdump_dir"] = workflow.base_dir
    for label in args.labels:
        participant = init_participant_wf(
            args.derivatives, args.output, label, graph="cerebellum", bands=3
        )
        workflow.add_nodes([participant])
    workflow.run()


if __name__ == "__main__":
    main()
