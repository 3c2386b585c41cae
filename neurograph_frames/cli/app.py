"""The BIDS App's arguments."""

import argparse
from collections.abc import Sequence
from operator import methodcaller

from .._version import __version__
from ..graphs.kinds import FIBRE_FLAGS, GRAPH_KINDS, flag, list_flag, midline_flag, switch
from ..model.options import model_among
from .console import fit_to_terminal, run_command
from .options import (
    add_execution,
    add_flags,
    add_settings,
    execution_from,
    model_flags,
    settings_from,
    typed_arguments,
)


def main(argv: Sequence[str] | None = None) -> int:
    fit_to_terminal()
    parser = build_parser()
    args = parser.parse_args(argv)

    def run() -> int:
        from ..workflows.app.group_level import GroupLevel
        from ..workflows.app.level import AppOptions
        from ..workflows.app.participant_level import ParticipantLevel

        options = AppOptions(
            **{k: v for k, v in vars(args).items() if k in AppOptions.__dataclass_fields__},
            settings=settings_from(args),
            execution=execution_from(args),
            model=model_among(vars(args)),
            given=typed_arguments(parser, argv),
        )
        return (GroupLevel if args.analysis_level == "group" else ParticipantLevel)(options).run()

    return run_command(run)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="neurograph-frames",
        description=(
            "Graph subbands and laterality from the outputs of fMRIPrep, PETPrep, QSIRecon, XCP-D,"
            " sMRIPrep and first-level models."
        ),
    )
    level = "group needs the participants' results in OUT"
    general = {
        "bids_dir": flag("DERIVATIVES", "the output folder of fMRIPrep or PETPrep"),
        "output_dir": flag("OUT", "the folder for our results"),
        "analysis_level": flag(None, level, choices=("participant", "group")),
        "--version": {"action": "version", "version": f"neurograph-frames {__version__}"},
        "--dry-run": switch("show what would be used, and write nothing"),
        "--reports-only": switch("draw the reports again from the results in OUT"),
    }
    inputs = {
        "--participant-label --participant_label": _labels("sub-", "participants"),
        "--session-label --session-id": _labels("ses-", "sessions"),
        "-t --task-id": _labels("task-", "tasks"),
        "--space": list_flag(
            "SPACE", "analyse each of these spaces (default: the best one for each graph)"
        ),
        "--bids-filter-file": flag(
            "FILE", "JSON with PyBIDS filters under bold, pet, fod, statmap or thickness"
        ),
        "-d --derivatives --datasets": list_flag(
            "PATH", "more datasets, as PATH or NAME=PATH: the raw data, QSIPrep, QSIRecon, sMRIPrep"
        ),
    }
    for name in "events", "confounds":
        text = f"one {name} table for every run (default: each run's own)"
        inputs[f"--{name}"] = flag("TSV", text, nargs="?")
    kinds = {name: kind for name, kind in GRAPH_KINDS.items() if kind.recipe}
    unasked = ", ".join(name for name, kind in kinds.items() if not kind.is_default)
    wanted = f"the graphs to use (default: all that the data allow, but for {unasked})"
    graphs = {
        "--graph": list_flag(None, wanted, choices=list(kinds), default=None),
        "--cerebellum-mask": flag(
            "MASK", "a mask, probability map or label image, in place of the participant's own"
        ),
        "--cerebellum-labels": list_flag(
            "N", "the labels to take from that image", type=int, default=None
        ),
        **midline_flag("mask in a participant's own spaces, else x = 0"),
        **FIBRE_FLAGS,
    }
    group = model_flags()
    group["--controls"]["help"] += "; each other participant is compared with that group alone, too"
    group["--participants-file"] = flag("TSV", "in place of the datasets' participants.tsv")
    add_flags(parser, general)
    add_flags(parser.add_argument_group("inputs"), inputs)
    add_flags(parser.add_argument_group("graphs"), graphs)
    add_flags(
        parser.add_argument_group("group level", "Columns are those of participants.tsv."), group
    )
    add_settings(parser)
    add_execution(parser, "OUT_work beside OUT, or else OUT/.work")
    return parser


def _labels(prefix: str, what: str) -> dict[str, object]:
    return list_flag("LABEL", f"only these {what}", type=methodcaller("removeprefix", prefix))
