"""Prints the BIDS App's Boutiques descriptor, made from its parser. `make generated` saves it."""

import argparse
import json

from neurograph_frames import __version__
from neurograph_frames.cli.app import build_parser

PATH_METAVARS = {"DERIVATIVES", "FILE", "LABELS", "MASK", "PATH", "TSV"}


def describe(action):
    entry = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "value-key": f"[{action.dest.upper()}]",
    }
    if action.nargs == 0:
        entry["type"] = "Flag"
    elif action.type in (int, float) or action.metavar == "N":
        entry |= {"type": "Number", "integer": action.type is not float}
    else:
        entry["type"] = "File" if action.metavar in PATH_METAVARS else "String"
    if action.option_strings:
        flag = next(option for option in action.option_strings if option.startswith("--"))
        entry |= {"command-line-flag": flag, "optional": True}
    if action.nargs in ("+", 2):
        entry["list"] = True
    if action.choices:
        entry["value-choices"] = list(action.choices)
    return entry


def descriptor():
    parser = build_parser()
    inputs = [
        describe(action) for action in parser._actions if action.dest not in ("help", "version")
    ]
    # A flag has two states there, so one that can be denied needs a second input.
    for action in parser._actions:
        if isinstance(action, argparse.BooleanOptionalAction):
            flag = action.option_strings[-1]
            text = f"the opposite of {action.option_strings[0]}"
            inputs.append(describe(argparse.Action([flag], f"no_{action.dest}", 0, help=text)))
    return {
        "name": parser.prog,
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "results", "path-template": "[OUTPUT_DIR]"}],
    }


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2, ensure_ascii=False))
