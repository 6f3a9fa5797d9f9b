"""The advice in words: what each rule means, which limits it breaks, and what to do about that."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from lotsize_mip.core.errors import counted, some
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.periods import duration_text, in_periods
from lotsize_mip.erp.costing import Coster, Costing
from lotsize_mip.erp.rules import ItemFacts
from lotsize_mip.erp.search import Target
from lotsize_mip.plans.plan import Plan

_LONG_ORDER_YEARS = 2  # Few items are sure to be wanted for longer than this.
_NOTICEABLE = 0.002  # A smaller share of what setups and stock cost needs no explaining.


def rule_texts(facts: ItemFacts, costing: Costing) -> dict[str, str]:
    """Each item's rule as what it means, such as "2 lots of frame (enter 64 days of supply)"."""
    network, rules, texts = facts.network, costing.rules, {}
    first_parent = dict(reversed(network.links))
    for item, name in enumerate(network.names):
        lot, cover = float(rules.lot[item]), float(rules.cover[item])
        count = round(costing.orders.lots_covered[item])
        supply = f"{cover / facts.day:,.0f} days of supply" if facts.problem.period else ""
        if lot:
            texts[name] = f"lots of {lot:,.10g}"
        elif count == 1 and (cover < 1.5 * facts.day or not supply):
            texts[name] = "lot for lot"
        elif count > 1:
            parent = network.names[first_parent[item]]
            texts[name] = f"{count} lots of {parent}" + (f" (enter {supply})" if supply else "")
        else:
            texts[name] = supply or f"supply for {duration_text(cover, None)}"
        if not lot and rules.minimum[item] > facts.min_lot[item] * (1 + TOLERANCE):
            texts[name] += f", at least {rules.minimum[item]:,.10g}"
    return texts


def warning(
    facts: ItemFacts, plan: Plan, current: Costing | None, final: Costing, is_extended: bool
) -> str:
    """What the reader must know about the figures or before acting, or else an empty text."""
    if facts.has_production_rates:
        return (
            "The parameters are the plan's lots. They are not costed, because an MRP system books "
            "a whole run at once, and these items have production rates."
        )
    if is_extended:
        return (
            "Your own constraints and costs are not part of the ERP's figures. The parameters keep "
            "to the plan's lots; check them against your constraints."
        )
    if current is final:
        return _why_keep(facts, plan, final)
    if current and current.orders.depends_on_timing.any():
        return (
            "Today's days of supply are costed at their best, with steady demand and all items in "
            "step. Where demand varies, the real saving is larger."
        )
    return ""


def assumed_rules(facts: ItemFacts) -> str:
    """Name the sold parts that have no rule today, and so are in no step."""
    if not (names := facts.network.named(facts.is_sold_without_rule)):
        return ""
    return (
        f"The input has no rule of today for {some(names, 3)}, which you also sell. "
        "No saving is claimed there; take the rule from the parameters."
    )


def why_not_the_plans_cost(plan: Plan, final: Costing) -> str:
    """Why the parameters cost more or less than the plan, apart from their safety stock."""
    difference = final.cost - final.safety_stock_cost - plan.total_cost
    if abs(difference) <= _NOTICEABLE * final.lot_cost:
        return ""
    if difference < 0:
        return (
            "The parameters cost less than the plan, because they need not keep to its intervals."
        )
    return (
        "The parameters cost more than the plan, because an ERP system orders each item when its "
        "own stock runs out, in whole days, and not on the plan's fixed dates."
    )


def _why_keep(facts: ItemFacts, plan: Plan, current: Costing) -> str:
    """The advice to change nothing, and why the plan's own cost is no reason to change."""
    advice = "Nothing needs to change: keep today's rules."
    if fragile := facts.network.named(current.orders.depends_on_timing & ~facts.is_sold):
        return (
            f"No change is sure to pay. But the days of supply of {some(fragile, 3)} are costed at "
            "steady demand, and can cost far more when demand varies. To get rules that do not, "
            "solve without today's rules."
        )
    like_the_plan = current.cost - current.safety_stock_cost  # The plan has no safety stock.
    if abs(plan.total_cost - like_the_plan) <= _NOTICEABLE * current.lot_cost:
        return advice
    if plan.total_cost < like_the_plan:
        return f"{advice} The plan is cheaper only with fixed dates and steady demand."
    problem = plan.problem
    reasons = ["keeps to the calendar" if problem.on_calendar else "keeps to whole multiples"]
    if problem.on_calendar and facts.min_lot.any():
        reasons.append("has each item's minimum drawn before its next run")
    if plan.rounding_cost:
        reasons.append("pays for half a pack left over")
    *first, last = reasons
    listed = f"{', '.join(first)} and {last}" if first else last
    return f"{advice} The plan is dearer because it {listed}."


def violations(coster: Coster, final: Costing, target: Target, plan: Plan) -> list[str]:
    """The limits that the rules break, each with its remedy."""
    facts, period, found = coster.facts, plan.problem.period, []
    for at in np.flatnonzero(final.overloads).tolist():
        limit = coster.limits[at]
        text = f"{limit.label}: the orders need {final.uses[at]:,.6g} of {limit.upper:,.6g}."
        if target.hopeless[at]:
            text += (
                f" Run time alone takes {limit.fixed:,.6g}, so this work centre has no time left "
                "for setups, and the plan fits it only with lots that last for many years. "
                "Add capacity, or move work away from it."
            )
        elif limit.kind == "space":
            text += " Add space, or allow smaller lots."
        else:
            text += (
                " No rules were found that fit; the plan fits with its items in step, on fixed "
                "dates. Add capacity, or order by the list from lotsize schedule --finite."
            )
        found.append(text)
    for item in np.flatnonzero(final.orders.outlasts_shelf_life).tolist():
        lasts = duration_text(float(final.orders.lasts[item]), period)
        allowed = duration_text(float(facts.shelf_life[item]), period)
        found.append(
            f"max_interval {facts.network.names[item]!r}: its smallest order lasts {lasts}, "
            f"against {allowed}. Lower its min_lot or lot_multiple, or count it in a smaller unit."
        )
    return [*found, *_split_discounts(facts, final)]


def _split_discounts(facts: ItemFacts, final: Costing) -> Iterator[str]:
    """Name the discounts that an order reaches, although each of its batches is too small to."""
    items = np.flatnonzero((final.figures.price > 0) & np.isfinite(facts.batch))
    dearer = facts.price_of(items, facts.batch[items]) - final.figures.price[items]
    for item, extra in zip(items.tolist(), dearer.tolist(), strict=True):
        if extra > TOLERANCE * final.figures.price[item]:
            yield (
                f"price break {facts.network.names[item]!r}: the maximum of "
                f"{facts.batch[item]:,.6g} splits each order below it. Have the supplier price a "
                "day's orders together, or raise max_lot; otherwise this costs "
                f"{extra * facts.usage[item]:,.0f} more per {facts.problem.period or 'period'}."
            )


def long_orders(facts: ItemFacts, final: Costing) -> dict[str, float]:
    """The items whose order lasts more than two years, with that time, the longest first."""
    if not facts.problem.period:
        return {}
    limit = in_periods(_LONG_ORDER_YEARS, "year", facts.problem.period) * (1 + TOLERANCE)
    lasts = final.orders.lasts
    longest_first = np.argsort(-lasts, kind="stable")
    too_long = longest_first[lasts[longest_first] > limit]
    return {facts.network.names[item]: float(lasts[item]) for item in too_long}


def long_order_remedies(
    coster: Coster, final: Costing, target: Target, names: Iterable[str]
) -> dict[str, str]:
    """For each of these items, what makes its orders so long, and how to shorten them."""
    facts, remedies = coster.facts, {}
    for name in names:
        item = facts.network.index[name]
        smallest = facts.whole_lots(np.array(item), np.array(0.0), np.array(0.0))
        is_full = target.binding & ~target.hopeless & (coster.setup_times[:, item] > 0)
        if final.orders.lasts[item] * facts.usage[item] <= smallest * (1 + TOLERANCE):
            remedies[name] = "No smaller order is allowed; lower the min_lot or the pack size."
        elif is_full.any():
            centres = [coster.limits[at].name for at in np.flatnonzero(is_full)]
            remedies[name] = (
                f"There is little time left for setups on {counted(len(centres), 'work centre')} "
                f"({some(centres, 3)}); add capacity there."
            )
        else:
            remedies[name] = "Set a max_interval if demand may not last that long."
    return remedies
