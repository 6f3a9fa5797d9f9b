"""An item's operations, from rows of the bill or from a table of routings."""

from __future__ import annotations

from lotsize_mip.core.errors import counted, some, warn
from lotsize_mip.core.items import Operation
from lotsize_mip.files.account import Account
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import Kind, KnownTable, Line, lines_of

_STEP = Operation._fields


def fold_operation_rows(
    known: KnownTable, above: dict[Line, Line], options: Options, account: Account
) -> None:
    """A row that repeats an item's line with another operation number is a further operation.

    Under another parent it is not: a shared part's data is often repeated there.
    """
    if not known.headings.has("operation"):
        return
    first_lines: dict[str, Line] = {}
    groups: dict[object, list[Line]] = {}
    count = 0
    for line in known.lines:
        first = first_lines.setdefault(line.item, line)
        place = first if line.parent is None else line
        group = groups.setdefault((line.item, above.get(place, place.parent)), [])
        if group and _is_further_operation(line, group, options):
            first = group[0]
            first.data["operations"] = (*first.data.get("operations", ()), _take_step(line))
            line.is_repeat, count = True, count + 1
            line.quantity = first.quantity
        group.append(line)
    if count:
        account.notes.append(
            f"{known.table.name}: {counted(count, 'row')} with a further operation."
        )


def _is_further_operation(line: Line, group: list[Line], options: Options) -> bool:
    first, label = group[0], line.data.get("operation")
    if "resource" not in line.data or label in (None, *(o.data.get("operation") for o in group)):
        return False
    is_alike = all(line.data.get(name) == first.data.get(name) for name in _STEP)
    may_be_a_use = line.parent is not None and (is_alike or options.sum_duplicates)
    return line.quantity is None or (line.quantity == first.quantity and not may_be_a_use)


def _take_step(line: Line) -> Operation:
    return Operation(**{name: line.data.pop(name) for name in _STEP if name in line.data})


def fold_routings(tables: list[KnownTable]) -> None:
    """Put each item's whole routing on its first line. It replaces times given anywhere else."""
    routings: dict[str, list[Line]] = {}
    for line in lines_of(tables, Kind.ROUTINGS):
        routings.setdefault(line.item, []).append(line)
    timed = set()
    for item, lines in routings.items():
        _check_steps(lines)
        if any(line.data.keys() & _STEP[1:] for line in lines):
            timed.add(item)
        first = next((line for line in lines if "resource" in line.data), lines[0])
        further = [line for line in lines if line is not first and "resource" in line.data]
        if further:
            first.data["operations"] = tuple(map(_take_step, further))
        if costs := [line.data.pop("setup_cost") for line in lines if "setup_cost" in line.data]:
            first.data["setup_cost"] = min(costs) if min(costs) < 0 else sum(costs)
    replaced: dict[str, None] = {}
    for line in lines_of(tables, Kind.BILL, Kind.ITEMS) if timed else ():
        for name in (*_STEP, "operations") if line.item in timed else ():
            if line.data.pop(name, None) and name != "resource":
                replaced[line.item] = None
    if replaced:
        warn(f"The routings replace the times that another table gives for {some(replaced)}.")


def _check_steps(lines: list[Line]) -> None:
    numbered: dict[str, Line] = {}
    for line in lines:
        data = line.data
        if "operation" in data and (first := numbered.setdefault(data["operation"], line)) != line:
            line.fault(f"its operation {data['operation']!r} is also in {first.row}. Keep one.")
        if "resource" not in data and (data.get("setup_time") or data.get("run_time")):
            line.fault("this operation takes time but has no resource. Give its work centre.")
        if (base := data.get("base_quantity", 1.0)) <= 0:
            line.fault(f"base_quantity is {base:g}. Give a number above 0, or use --zero-is-empty.")
        elif "run_time" in data:
            data["run_time"] /= base
