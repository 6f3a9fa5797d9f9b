"""The costs that exports leave out, filled from what they do give."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from lotsize_mip.core.errors import InputError, counted, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS, PriceBreak
from lotsize_mip.core.validation import number_fault
from lotsize_mip.files.account import Account
from lotsize_mip.files.figures import parse_mark, parse_option
from lotsize_mip.files.joining.draft import Draft, routing_of
from lotsize_mip.files.read_options import Options

_MADE = ("make", "made", "m", "e", "manufacture", "manufactured", "prod. order", "assembly")
_BOUGHT = ("buy", "bought", "b", "f", "p", "purchase", "purchased")
_IS_MADE = dict.fromkeys((*_MADE, "1", "true", "yes"), True)
_IS_MADE |= dict.fromkeys((*_BOUGHT, "0", "false", "no"), False)


def fill_unit_costs(draft: Draft, phantoms: Collection[str], account: Account) -> None:
    """A missing cost is the supplier's price, or else the sum of the item's parts."""
    items, prices = draft.items, draft.take("supplier_price")
    given = (name for name in HOLDING_FIELDS if any(name in known for known in items.values()))
    field = next(given, "unit_cost")
    if field not in ("unit_cost", "value_added") or all(field in known for known in items.values()):
        return
    parts = draft.parts()
    ways: dict[str, list[str]] = {"from the supplier's price": [], "as the sum of their parts": []}
    priced, summed = ways.values()
    for name in reversed(draft.from_the_top()):
        known = items[name]
        if field in known or (field == "value_added" and name in parts):
            continue
        if breaks := known.get("price_breaks"):
            least = min(breaks).from_quantity
            if least <= 1 and not any(least < start <= 1 for start, _ in breaks):
                # A first price "from 1" is the base price.
                known["price_breaks"] = [PriceBreak(0.0 if q == least else q, p) for q, p in breaks]
                prices[name] = min(breaks).unit_cost
        if prices.get(name):
            known[field] = prices[name]
            priced.append(name)
        elif name in parts:
            known[field] = sum(q * items[part].get(field, 0.0) for part, q in parts[name].items())
            summed += [name] * (name not in phantoms)
    for way, names in ways.items():
        if names:
            account.notes.append(f"Filled {counted(len(names), 'cost')} {way}: {some(names, 3)}.")


def fill_setup_costs(
    draft: Draft, rates: Mapping[str, float], options: Options, account: Account
) -> None:
    """Setup time at its work centre's rate adds to a setup cost. The default is for the rest."""
    defaults, words = _defaults(options), draft.take("make_or_buy")
    assemblies = {parent for _, parent in draft.links}
    priced, filled, bought_whole = 0, {True: 0, False: 0}, []
    for name, known in draft.items.items():
        routing = routing_of(known)
        is_made = _IS_MADE.get(words.get(name, "").casefold(), name in assemblies or bool(routing))
        if name in assemblies and not is_made:
            bought_whole.append(name)
        if labour := sum(step.setup_time * rates.get(step.resource, 0.0) for step in routing):
            own = known.get("setup_cost", 0.0)
            known["setup_cost"], priced = own + labour if own >= 0 else own, priced + 1
        elif "setup_cost" not in known and is_made in defaults:
            known["setup_cost"] = defaults[is_made]
            filled[is_made] += 1
    if priced:
        count = counted(priced, "item")
        account.notes.append(f"Added setup time at the hourly rate to the setup cost of {count}.")
    if ways := [
        f"{defaults[is_made]:g} for {counted(count, 'made item' if is_made else 'bought item')}"
        for is_made, count in filled.items()
        if count
    ]:
        account.notes.append(f"Filled the setup cost: {', '.join(ways)}.")
    if bought_whole:
        warn(
            f"{some(bought_whole)} are marked as bought, but their parts are planned too. If the "
            "supplier provides the parts, remove their lines."
        )


def _defaults(options: Options) -> dict[bool, float]:
    """By whether the item is made."""
    given = options.setup_cost
    if not isinstance(given, Mapping):
        given = {} if given is None else {"made": given, "bought": given}
    if unknown := given.keys() - {"made", "bought"}:
        raise InputError(f"--setup-cost takes X, made=X or bought=X, and not {some(unknown)}.")
    mark = parse_mark(options.decimal)
    costs = {kind == "made": parse_option("--setup-cost", x, mark) for kind, x in given.items()}
    if faults := {number_fault("--setup-cost", cost) or "" for cost in costs.values()} - {""}:
        raise InputError(sorted(faults))
    return costs
