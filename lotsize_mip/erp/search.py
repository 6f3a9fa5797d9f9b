"""Find cheap rules that keep the limits, by repeating the rounds of `choosing`.

The search does not look at today's rules. So next month, with the same data and no time limit, it
finds the same rules again, and a plant that has entered them is told to change nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lotsize_mip.core.clock import Clock
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Mask
from lotsize_mip.core.periods import in_periods
from lotsize_mip.erp.choosing import Chooser
from lotsize_mip.erp.costing import Coster, Costing
from lotsize_mip.erp.orders import FEWEST_DAYS_APART, Draws
from lotsize_mip.erp.rules import ItemFacts, Rules
from lotsize_mip.plans.plan import Plan

MOST_YEARS = 5  # No lot is stretched beyond this to fit a work centre; the centre is named instead.
_EFFORT = 300_000  # One stage of the search gets about this many microseconds.
# The first round of each start charges the parents this share of their shared parts' setups.
_STARTING_SHARES = (0.3, 0.0, 1.0, 0.1, 0.6)
_FEWEST_ROUNDS, _MOST_ROUNDS = 8, 120
_SETTLED = 1e-4  # A round that saves a smaller share of the lots' cost is the last of its start.
_MOST_ROUNDS_FOR_LIMITS = 40  # Each of the two stages that fit the limits has at most this many.
_DEAREST_MISS = 2.0  # Rules that break a limit anyway may cost this many times the plan, at most.


class Target(NamedTuple):
    """The best rules that were found.

    Attributes:
        costing: The rules, and what they give from any opening stock.
        binding: The limits that the cheapest rules would break.
        hopeless: The work centres that have no time left for setups, and were disregarded.
    """

    costing: Costing
    binding: Mask
    hopeless: Mask


def best_rules(coster: Coster, plan: Plan, clock: Clock) -> Target:
    """The cheapest rules found that keep the limits, or else those that come closest."""
    facts, problem = coster.facts, plan.problem
    planned_lots, longest = plan.finished_lots * problem.network.usage, _longest_allowed(facts)
    planned = as_planned(coster, plan)
    with clock.allowing(clock.remaining / 4):
        free = _without_limits(coster, Chooser(coster, planned_lots, longest), planned, clock)
    binding = free.overloads > 0
    if not binding.any():
        return Target(free, binding, binding)

    years = in_periods(MOST_YEARS, "year", problem.period) if problem.period else math.inf
    sensible = np.maximum(years, 1 / free.orders.rate)
    least_use = coster.setup_times @ (1 / sensible) + coster.family_times.sum(axis=1) / years
    hopeless = binding & (coster.run_times + least_use > coster.available)
    longest = np.minimum(longest, sensible)
    chooser = Chooser(coster, planned_lots, longest)
    with clock.allowing(clock.remaining / 2):
        tried = _with_duals(coster, chooser, free, ~hopeless, clock)
    if (planned.orders.lasts <= np.maximum(longest, free.orders.lasts) * (1 + 1e-6)).all():
        tried.append(planned)
    dearest = _DEAREST_MISS * max(free.lot_cost, planned.lot_cost)

    def rank(costing: Costing) -> tuple[bool, float, float]:
        overload = float(costing.overloads[~hopeless].sum())
        is_absurd = overload > 0 and costing.lot_cost > dearest
        return is_absurd, math.ceil(100 * overload), costing.cost

    return Target(min(tried, key=rank), binding, hopeless)


def as_planned(coster: Coster, plan: Plan) -> Costing:
    """The plan's own lots in whole units or packs, as rules that do not depend on timing.

    A part whose lot is a whole number of even draws follows its parent. Any other item gets a
    fixed lot. The lots are rounded to the nearest, unless rounding up or down keeps more limits.
    """
    facts = coster.facts
    planned = plan.finished_lots * facts.network.usage
    most = np.minimum(_longest_allowed(facts) * facts.usage, facts.max_lot)

    def rounded(shift: float) -> Costing:
        everything = np.arange(len(planned))
        lots = facts.whole_lots(everything, planned + shift * facts.unit, most)
        return coster.cost(lambda items, draws: _nearest_rules(facts, plan, lots, items, draws))

    nearest = rounded(0.0)
    others = [rounded(0.499), rounded(-0.499)] if nearest.overloads.any() else []
    return min([nearest, *others], key=lambda costing: costing.overloads.sum())


def _nearest_rules(facts: ItemFacts, plan: Plan, lots: Floats, level: slice, draws: Draws) -> Rules:
    """The rules of one level that order what the plan does. `lots` are its lots, made whole."""
    network, items = facts.network, np.arange(level.start, level.stop)
    multiple = np.ones(len(items))
    has_parent = network.parent_count[level] > 0
    multiple[has_parent] = plan.ratios[network.part.searchsorted(items[has_parent])]
    counts, draw = np.rint(multiple).clip(min=1), facts.usage[level] / draws.rate
    follows = draws.is_even & (facts.pack[level] <= draw * (1 + TOLERANCE))
    follows &= counts * draw >= facts.min_lot[level] * (1 - TOLERANCE)
    is_countable = draws.rate * facts.day <= 1 / FEWEST_DAYS_APART
    is_fresh = counts / draws.rate <= _longest_allowed(facts)[level] * (1 + TOLERANCE)
    follows &= (counts == 1) | (is_countable & is_fresh)
    fixed = Rules.fixed(lots[level])
    return fixed.mixed_with(facts.following(items, counts, 1 / draws.rate), follows)


def _longest_allowed(facts: ItemFacts) -> Floats:
    """Each item's `max_interval`, or the longest interval of a listed calendar if that is less."""
    problem = facts.problem
    if problem.on_calendar and not problem.allowed_intervals.doubles:
        return np.minimum(facts.shelf_life, problem.allowed_intervals.intervals[-1])
    return facts.shelf_life


def _rounds_for(coster: Coster, chooser: Chooser) -> int:
    """How many rounds one stage of the search has time for."""
    one_round = 2 * coster.effort + chooser.table_size // 20
    return int(np.clip(_EFFORT // one_round, _FEWEST_ROUNDS, _MOST_ROUNDS))


def _without_limits(coster: Coster, chooser: Chooser, planned: Costing, clock: Clock) -> Costing:
    """The cheapest rules found, whatever they use of the work centres and of storage.

    Which shared parts go lot for lot is the hard choice. So the rounds start several times, and
    then each shared part is switched in turn, the closest decisions first.
    """
    facts, no_duals = coster.facts, np.zeros(len(coster.limits))
    best, rounds_left = planned, _rounds_for(coster, chooser)

    def rank(costing: Costing) -> tuple[int, float]:
        return int(costing.orders.outlasts_shelf_life.sum()), costing.cost

    is_shared = facts.network.shared & ~facts.is_sold
    for share in _STARTING_SHARES if is_shared.any() or facts.problem.families else (0.0,):
        before, last = None, chooser.improved(planned, no_duals, share=share)
        while before is None or before.cost - last.cost > _SETTLED * last.lot_cost:
            before, last = last, chooser.improved(last, no_duals)
            rounds_left -= 1
        best = min(best, before, last, key=rank)
        rounds_left -= 1
        if rounds_left <= 0 or clock.remaining <= 0:
            return best

    shared = np.flatnonzero(is_shared)
    closest_first = shared[np.argsort(chooser.margins[shared] / best.item_costs[shared].clip(1e-9))]
    for part in closest_first[:rounds_left].tolist():
        if clock.remaining <= 0:
            break
        switched = chooser.improved(best, no_duals, switched=part)
        best = min(best, switched, key=rank)
    return best


def _with_duals(
    coster: Coster, chooser: Chooser, free: Costing, is_charged: Mask, clock: Clock
) -> list[Costing]:
    """Charge for these limits until the rules fit them, and give the rules of every round.

    An economic lot grows with the root of its setup cost. So setups that need 1.1 times the time
    that is left for them should cost 1.1 squared times as much, and the same holds for stock and
    space. The first stage lets the duals settle in that way, and the second makes the rules fit.
    """
    room = np.maximum(coster.available - coster.run_times, TOLERANCE * coster.available.clip(1e-9))
    # This is about what a unit of each limit costs already, in setups or in stock.
    uses_limit = (coster.setup_times > 0) | (coster.spaces > 0)
    own_costs = uses_limit @ (free.item_costs - free.figures.price * coster.facts.usage) / 2
    own_costs += (coster.family_times > 0) @ (coster.facts.family_setup_cost * free.family_setups)
    units = np.maximum(free.uses - coster.run_times, room)
    base = own_costs.clip(1e-6 * free.lot_cost + 1e-12) / units

    def adjusted(duals: Floats, last: Costing, power: Floats | float, margin: float) -> Floats:
        # This is what the rules need of each limit, over what is left for them, within reason.
        need = ((last.uses - coster.run_times) / room).clip(0.25, 4.0) * (1 + margin)
        return np.asarray(is_charged * ((duals + base) * need**power - base).clip(0, 1e12 * base))

    # A limit's power is halved whenever its use crosses the limit, so that its dual settles.
    # Otherwise the power grows, in case the lots respond less than economic lots would.
    duals, power, was_over = np.zeros(len(room)), np.full(len(room), 2.0), free.overloads > 0
    tried, rounds = [free], min(_rounds_for(coster, chooser), _MOST_ROUNDS_FOR_LIMITS)
    while len(tried) <= rounds and clock.remaining > 0:
        is_over = tried[-1].overloads > 0
        power = np.where(is_over == was_over, np.minimum(1.25 * power, 8.0), power / 2)
        duals, was_over = adjusted(duals, tried[-1], power, margin=0.0), is_over
        tried.append(chooser.improved(tried[-1], duals))

    # Settled duals leave some of many limits slightly over. So now only those duals rise, and aim
    # ever further below their limits. At first no shared part may change its kind of rule, since
    # that would upset other limits.
    margin = 0.0
    for count in range(_MOST_ROUNDS_FOR_LIMITS):
        if not (is_over := is_charged & (tried[-1].overloads > 0)).any():
            break
        margin = min(1.3 * margin + 0.001, 0.2)
        duals = np.where(is_over, adjusted(duals, tried[-1], 2.0, margin), duals)
        keeps_kinds = count < _MOST_ROUNDS_FOR_LIMITS // 2
        tried.append(chooser.improved(tried[-1], duals, keeps_kinds=keeps_kinds))
    return tried
