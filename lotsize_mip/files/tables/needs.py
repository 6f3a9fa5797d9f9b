"""Keeping the columns that each table's kind uses, and refusing what is missing or in doubt."""

from __future__ import annotations

from lotsize_mip.core.errors import InputError, quoted
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.files.headers import header_key, meaning_of
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.keys import texts_in
from lotsize_mip.files.tables.known import USES, Kind, KnownTable


def keep_used_columns(used: list[KnownTable], options: Options) -> None:
    for known in used:
        headings = known.headings
        found = {name: at for name, at in headings.found.items() if name in USES[known.kind]}
        if "supplier_price" in found and _has_no_use_for_price(known, options):
            del found["supplier_price"]
        headings.found = found
    faults = _settle_holding(used)
    faults += [
        known.about(text)
        for known in used
        for name, text in known.headings.doubts.items()
        if name in known.headings.found
    ]
    given = {name for known in used for name in known.headings.found}
    if not given & {"setup_cost", "hourly_rate"} and options.setup_cost is None:
        default = " Or give a default, as in --setup-cost 100."
        faults.append(used[0].lacks("setup_cost") + default)
    if not given & {*HOLDING_FIELDS, "supplier_price"}:
        faults.append(used[0].lacks(*HOLDING_FIELDS))
    if faults:
        raise InputError(faults)


def _has_no_use_for_price(known: KnownTable, options: Options) -> bool:
    """It only fills missing costs; and beside a cost, a plain price is what the item sells for."""
    headings = known.headings
    costs = [headings.found[name] for name in HOLDING_FIELDS if headings.has(name)]
    if not costs or known.kind not in (Kind.BILL, Kind.ITEMS):
        return False
    is_whole = len(texts_in(known.table, costs[0])) == len(known.table.rows)
    key = header_key(headings.header("supplier_price"))
    is_paid = (
        key.startswith(("supplier", "purchase", "vendor")) or "supplier_price" in headings.chosen
    )
    return not is_paid or (is_whole and not options.zero_is_empty)


def _settle_holding(used: list[KnownTable]) -> list[str]:
    """Keep one of the four ways to give holding costs: the user's choice, or the first table's."""
    ranked = [
        (name not in h.chosen, not h.has(name), order, _is_fallback(h.header(name)), name)
        for order, h in enumerate(known.headings for known in used)
        for name in HOLDING_FIELDS
        if name in h.found
    ]
    if not ranked:
        return []
    best = min(ranked)
    rivals, first = [rank[-1] for rank in ranked if rank[:-1] == best[:-1]], used[best[2]]
    if len(rivals) > 1 and not best[1]:
        headers = [first.headings.header(name) for name in rivals]
        return [
            first.about(
                f"{quoted(headers)} each give the cost of holding. Keep exactly one, or choose "
                f"with {first.flag(rivals[0], headers[0])}."
            )
        ]
    for known in used:
        for name in set(HOLDING_FIELDS) - {rivals[0]}:
            known.headings.found.pop(name, None)
    return []


def _is_fallback(header: str) -> bool:
    meaning = meaning_of(header)
    return meaning is not None and meaning[1] > 0
