"""Small parts of the parsers of ``ngf``."""

import argparse
from functools import partial
from typing import Any


def add_command(commands: Any, name: str, text: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=text, description=f"{text[0].upper()}{text[1:]}."
    )
    return parser


def add_transforms(parser: argparse.ArgumentParser, route: str) -> None:
    for flag, inverse, text in (
        ("--transform", False, f"an ITK or FSL transform from {route}; repeat for a chain"),
        ("--inverse-transform", True, "the same, for an affine that was saved the other way round"),
    ):
        parser.add_argument(
            flag,
            dest="transforms",
            action="append",
            default=[],
            type=partial(_step, inverse=inverse),
            metavar="FILE",
            help=text,
        )


def add_ignore_space(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--ignore-space",
        action="store_true",
        help=f"accept {what} whose space label is not the graph's",
    )


def _step(file: str, inverse: bool) -> tuple[str, bool]:
    return file, inverse
