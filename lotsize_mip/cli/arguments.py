"""The command's flags."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence

from lotsize_mip.core.version import __version__

Group = argparse._ArgumentGroup  # noqa: SLF001 - argparse has no public name for it


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. Files may stand among the flags, which plain argparse forbids."""
    parser = build_parser()
    arguments, rest = parser.parse_known_args(words)
    files = getattr(arguments, "files", None) or getattr(arguments, "file", None)
    split = rest.index("--") if "--" in rest else len(rest)
    unknown = [word for word in rest[:split] if word.startswith("-")]
    if rest and (unknown or not isinstance(files, list)):
        parser.error(f"unrecognized arguments: {' '.join(unknown or rest)}")
    if isinstance(files, list):
        files += [*rest[:split], *rest[split + 1 :]]
    arguments.words = list(words)  # `inspect` ends with the next command, which it builds on these.
    return arguments


def build_parser() -> argparse.ArgumentParser:
    """The parser of `lotsize`, with a subparser for each command."""
    parser = argparse.ArgumentParser(
        prog="lotsize",
        description="Proven optimal lot sizes for a product or a whole plant, with steady demand.",
        epilog="To start: lotsize example, then lotsize solve example.csv",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lotsize_mip {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, files: str | None = None) -> argparse.ArgumentParser:
        # No abbreviations: a flag added later would change what they mean.
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if files:
            add_problem_flags(sub, files)
        return sub

    solve = command("solve", "find the cheapest lots", "file")
    _add_solver_flags(solve, with_method=True)
    output = _add_output_flags(solve, "the plan and its ERP parameters")
    output.add_argument("--report", metavar="PAGE.html", help="write a self-contained page")
    output.add_argument(
        "--details",
        action="store_true",
        help="also print the parts of the cost, every limit and every item's ERP parameters",
    )

    add_example_flags(command("example", "write a starter file"))

    inspect = command("inspect", "show how the tables are read, and figures to check", "file")
    inspect.add_argument(
        "--output", "-o", metavar="FILE.toml", help="write the options, with the open columns"
    )
    inspect.add_argument(
        "--details", action="store_true", help="show every column of every table, and more figures"
    )

    compare = command("compare", "set the optimum beside rules of thumb and bounds", "file")
    _add_solver_flags(compare, with_method=True)
    _add_output_flags(compare, "the table")

    schedule = command("schedule", "list when each lot starts and ends", "file")
    schedule.add_argument(
        "--horizon",
        metavar="TIME",
        help="list the lots that start before this: periods, or such as 12w "
        "(with --finite, the default is one cycle)",
    )
    finite = schedule.add_argument_group("a schedule that the machines can run")
    finite.add_argument(
        "--finite", action="store_true", help="no work centre does two things at once"
    )
    finite.add_argument(
        "--transfer",
        choices=("unit", "lot"),
        help="lot: a run draws its parts at its start and books its output at its end "
        "(default: units move on as they are made)",
    )
    finite.add_argument("--start", metavar="DATE", help="date the runs from this day")
    finite.add_argument(
        "--workdays",
        metavar="DAYS",
        help="with --start, lay the dates over these days of the week, such as Mon-Fri",
    )
    finite.add_argument("--report", metavar="PAGE.html", help="draw the runs and the loads")
    _add_solver_flags(schedule, with_method=True)
    _add_output_flags(schedule, "the table")

    sweep = command("sweep", "vary demand, a cost or a capacity", "file")
    sweep.add_argument(
        "--vary",
        required=True,
        metavar="WHAT",
        help="demand, demand:ITEM, carrying_rate, space_limit, capacity:NAME, "
        "family_setup_cost:FAMILY, COLUMN:ITEM, or COLUMN for a factor on every item",
    )
    points = sweep.add_mutually_exclusive_group()
    points.add_argument("--values", nargs="+", metavar="X", help="the values to try")
    points.add_argument(
        "--factors", nargs="+", metavar="X", help="factors on the present value (default: 0.5 to 2)"
    )
    _add_solver_flags(sweep, with_method=True)
    _add_output_flags(sweep, "the table").add_argument(
        "--plot", metavar="FILE", help="draw it as .png, .svg or .pdf"
    )

    batch = command("batch", "solve many files in parallel", "files")
    batch.add_argument("--jobs", type=int, metavar="N", help="processes (default: one per core)")
    _add_solver_flags(batch, with_method=True)
    _add_output_flags(batch, "the summary, after each result,").add_argument(
        "--plans", metavar="FOLDER", help="write each result there as JSON, as it finishes"
    )

    _add_solver_flags(
        command("check", "compare the model with an independent method", "files"),
        with_method=False,
    )

    export = command("export", "write the model as an LP or MPS file", "file")
    export.add_argument("--output", "-o", required=True, metavar="FILE", help=".lp or .mps")
    export.add_argument(
        "--room",
        type=float,
        metavar="FRACTION",
        help="hold every plan that costs up to this much more than the optimum (default: up "
        "to 0.05)",
    )
    _add_model_flags(export.add_argument_group("the model"))

    convert = command("convert", "write the problem as it was understood", "file")
    convert.add_argument(
        "--output",
        "-o",
        required=True,
        metavar="FILE",
        help=".csv, .tsv, .xlsx, or .json, which keeps every option",
    )

    command("solvers", "list the solvers, and how to install the missing ones")
    return parser


def _add_solver_flags(parser: argparse.ArgumentParser, with_method: bool) -> None:
    """Add the flags that steer a solve. `check` runs both methods, so it has no --method."""
    group = parser.add_argument_group("solving")
    add = group.add_argument
    if with_method:
        add(
            "--method",
            choices=("mip", "dp"),
            help="the Pyomo model (default) or the reference method",
        )
    add("--solver", metavar="NAME", help="highs (default), scip, cbc, glpk or gurobi")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best plan so far")
    add(
        "--gap",
        type=float,
        metavar="FRACTION",
        help="what counts as optimal (default: 1e-6, or 1e-4 where items are coupled)",
    )
    _add_model_flags(group)


def _add_model_flags(group: Group) -> None:
    group.add_argument(
        "--bounds", choices=("screened", "paper"), help="paper: the plain model, with no screening"
    )
    group.add_argument("--grid", type=float, metavar="R", help="the step for --continuous")
    group.add_argument(
        "--max-binaries",
        type=int,
        metavar="N",
        help="the largest model to build (default: 1000000)",
    )


def _add_output_flags(parser: argparse.ArgumentParser, what: str) -> Group:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print only JSON")
    group.add_argument(
        "--output", "-o", metavar="FILE", help=f"write {what} as .xlsx, .csv, .tsv or .json"
    )
    return group


def add_problem_flags(parser: argparse.ArgumentParser, files: str) -> None:
    """Add the files, and the flags that describe and read a problem.

    `files` is the argument's name: "file" if the paths make one problem, or "files" if each is one.
    """
    together = "which together hold one problem" if files == "file" else "each one problem"
    kinds = "CSV, TSV, xlsx, JSON or TOML files, or folders"
    parser.add_argument(files, nargs="+", metavar="FILE", help=f"{kinds}, {together}")
    add = parser.add_argument_group("the problem").add_argument
    add("--demand", metavar="D", help="units per period of the one finished item")
    add("--carrying-rate", metavar="RATE", help="for unit_cost or value_added: 0.25 or 25%%")
    add(
        "--fill-rate",
        metavar="RATE",
        help="add safety stock to fill this share of demand: 0.97 or 97%%",
    )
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
        help="keep only these rows, or with != all the others; also <, <=, > and >=; repeatable",
    )
    add(
        "--ignore",
        action="append",
        metavar="[TABLE.]COLUMN",
        help="confirm that a column does not matter, or with TABLE.* a table; repeatable",
    )
    add(
        "--ignore-rest",
        action="append",
        metavar="TABLE",
        help='confirm the remaining columns of a table, or with "*" of all tables; repeatable',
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
    """A parser of NAME=VALUE that splits at the `last` or the first "=".

    The user's own text may contain "=", so the split is on the side whose text cannot.
    """

    def split(text: str) -> tuple[str, str]:
        name, equals, value = text.rpartition("=") if last else text.partition("=")
        if not (equals and name.strip()):
            raise argparse.ArgumentTypeError(f"{text!r} should be two parts joined by =")
        return name.strip(), value.strip()

    return split
