"""The flags that say what the problem is, and how to read it."""

from __future__ import annotations

import argparse
from typing import Any


def add_problem_flags(parser: argparse.ArgumentParser, files: str) -> None:
    """`files` is "file" for one problem, or "files" for several."""
    many: dict[str, Any] = {"nargs": "+"} if files == "files" else {}
    parser.add_argument(files, metavar="FILE", help="CSV, TSV, xlsx or JSON", **many)
    add = parser.add_argument_group("the problem").add_argument
    add("--demand", metavar="D", help="finished units per period")
    add("--carrying-rate", metavar="RATE", help="for unit_cost or value_added: 0.25 or 25%%")
    add("--product", metavar="NAME", help="the finished item, where the file has several")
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
    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--column",
        action="append",
        type=_pair(last=False),
        metavar="OURS=THEIRS",
        help="name a column's header, or nothing to leave it out; repeatable",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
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
        default="example.csv",
        metavar="FILE",
        help=".csv, .tsv, .xlsx or .json (default: example.csv)",
    )


def _pair(last: bool) -> Any:
    """The user's own name may contain "=", so split on the side that cannot."""

    def split(text: str) -> tuple[str, str]:
        name, equals, value = text.rpartition("=") if last else text.partition("=")
        if not (equals and name.strip()):
            raise argparse.ArgumentTypeError(f"{text!r} should be two parts joined by =")
        return name.strip(), value.strip()

    return split
