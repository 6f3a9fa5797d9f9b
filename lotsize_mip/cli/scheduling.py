"""`lotsize schedule`."""

from __future__ import annotations

from argparse import Namespace

import lotsize_mip as library
from lotsize_mip.cli.messages import tell
from lotsize_mip.cli.steps import read, run, show
from lotsize_mip.core.errors import InputError
from lotsize_mip.core.periods import parse_duration
from lotsize_mip.files.results import with_days


def schedule(arguments: Namespace) -> int:
    if arguments.horizon is None:
        raise InputError("Give --horizon, such as 12w, or add --finite.")
    problem = read(arguments)
    horizon = parse_duration(arguments.horizon, problem.period)
    result = run(library.solve, problem, arguments)
    if result.status != library.Status.optimal:
        tell(result.message)
    if result.total_cost is None:
        return 1
    times = ["start", "end", "arrival"]
    table = with_days(library.schedule(result, horizon), times, problem.period)
    if problem.period:
        days = {f"{name}_days": f"{name} day" for name in times}
        show(table, arguments, times, table.rename(columns=days))
    else:
        show(table, arguments)
    return 0
