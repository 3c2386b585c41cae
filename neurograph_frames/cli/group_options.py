"""Options that ``ngf group`` and the BIDS App's group level share."""

import argparse
from typing import TYPE_CHECKING, Any

from .options import positive_int

if TYPE_CHECKING:
    from ..group.model import Model


def add_model(parser: Any, within: str) -> None:
    parser.add_argument("--group-by", metavar="COLUMN", help="compare the groups in this column")
    for flag, text in (
        ("--predictors", "test the slope on each of these columns of numbers"),
        ("--covariates", "adjust for these columns; numeric codes need Levels in the table's JSON"),
    ):
        parser.add_argument(
            flag, nargs="+", action="extend", default=[], metavar="COLUMN", help=text
        )
    parser.add_argument(
        "--within",
        metavar="NAME",
        help=f"compare each person's data across the values of this {within}",
    )
    parser.add_argument(
        "--regions",
        nargs="+",
        action="extend",
        default=[],
        metavar="LABELS",
        help="also measure each region of a label image, or of one for each hemisphere; or lobules,"
        " for those of a template cerebellum",
    )
    parser.add_argument(
        "--permutations",
        type=positive_int,
        default=5000,
        metavar="N",
        help="draws of each test; a small cohort gets every possible one (default: 5000)",
    )


def add_flatmap(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--flatmap",
        metavar="DIR",
        help="a folder with SUIT's FLAT, PIAL and WHITE surfaces, to draw the cerebellum on",
    )


def model_from(args: argparse.Namespace) -> "Model":
    from ..group.model import Model

    return Model(args.group_by, args.predictors, args.covariates, args.within, args.permutations)
