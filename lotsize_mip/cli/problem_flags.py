"""The flags that say what the problem is, and how to read it."""

from __future__ import annotations

import argparse
from collections.abc import Callable


def add_problem_flags(parser: argparse.ArgumentParser, files: str) -> None:
    """`files` is "file" for one problem, or "files" for several."""
    together = "which together hold one problem" if files == "file" else "each one problem"
    kinds = "CSV, TSV, xlsx, JSON or TOML files, or folders"
    parser.add_argument(files, nargs="+", metavar="FILE", help=f"{kinds}, {together}")
    add = parser.add_argument_group("the problem").add_argument
    add("--demand", metavar="D", help="units per period of the one finished item")
    add("--carrying-rate", metavar="RATE", help="for unit_cost or value_added: 0.25 or 25%%")
    add("--product", metavar="NAME", help="plan this finished item alone")
    add(
        "--setup-cost",
        action="append",
        metavar="[made=|bought=]COST",
        help="for items that have none; repeatable",
    )
    add(
        "--capacity",
        action="append",
        type=_pair(last=True),
        metavar="NAME=TIME",
        help="a work centre's time per period; repeatable",
    )
    add("--space-limit", metavar="SPACE", help="the most space that all lots may take")
    add("--power-of-two", action="store_true", default=None, help="multiples of 1, 2, 4, ... only")
    add("--continuous", action="store_true", default=None, help="the final lot is any real number")
    add("--round-packs", action="store_true", default=None, help="round runs up to whole packs")
    add("--period", choices=("year", "month", "week", "day"), help='what "per period" means')
    add("--calendar", metavar="INTERVALS", help="1w,2w,4w,12w; or 1d, which doubles; or best")
    add("--nested", action="store_true", default=None, help="on a calendar, constant lots only")
    add("--discount", choices=("all-units", "incremental"), help="how price breaks apply")
    add = parser.add_argument_group("reading the tables").add_argument
    add(
        "--column",
        action="append",
        type=_pair(last=False),
        metavar="[TABLE.]OURS=THEIRS",
        help="name a column's header, compute it as in [Price]/[per], or give nothing to leave "
        "it out; repeatable",
    )
    add(
        "--where",
        action="append",
        metavar="[TABLE.]COLUMN=VALUE[,VALUE]",
        help="keep only these rows, or with != all the others; repeatable",
    )
    add(
        "--ignore",
        action="append",
        metavar="[TABLE.]COLUMN",
        help="confirm that a column does not matter, or with TABLE.* a table; repeatable",
    )
    add("--sheet", action="append", metavar="NAME", help="read only this sheet; repeatable")
    add("--as-of", metavar="DATE", help="the day on which lines must be valid (default: today)")
    for flag, meaning in (
        ("--strict", "refuse the input while any column is unconfirmed"),
        ("--extended-quantities", "quantities are per finished item, not per parent"),
        ("--fill-down", "a row with no parent continues the row above"),
        ("--sum-duplicates", "add up repeated lines and repeated demands"),
        ("--zero-is-empty", "a limit or a cost of 0 means that there is none"),
    ):
        add(flag, action="store_true", default=None, help=meaning)
    add(
        "--decimal",
        choices=("point", "comma", ".", ","),
        metavar="point|comma",
        help="the decimal mark",
    )
    add("--encoding", metavar="NAME", help="such as cp1250")


def add_example_flags(example: argparse.ArgumentParser) -> None:
    example.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=".csv, .tsv, .xlsx or .json (default: example.csv, or plant.xlsx)",
    )
    example.add_argument(
        "--plant", action="store_true", help="several products, with a sheet for each table"
    )


def _pair(last: bool) -> Callable[[str], tuple[str, str]]:
    """The user's own name may contain "=", so split on the side that cannot."""

    def split(text: str) -> tuple[str, str]:
        name, equals, value = text.rpartition("=") if last else text.partition("=")
        if not (equals and name.strip()):
            raise argparse.ArgumentTypeError(f"{text!r} should be two parts joined by =")
        return name.strip(), value.strip()

    return split
