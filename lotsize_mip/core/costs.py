"""The cost formulas, as arrays with an entry per item in the network's order.

Lots are in *finished units*: the item's own lot divided by its usage. A lot of 400 legs, at 4 legs
to a table, is 100. In a plant with several demands, one finished unit is one period's use.

Q is a lot. H is an item's installation holding cost, and h is its echelon holding cost: H less that
of its parts. A *stage* is an item. Numbers such as (1) are the equations of Crowston, Wagner and
Williams (1971). docs/cost-models.md has the formulas with examples.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lotsize_mip.core.data import ProblemData
from lotsize_mip.core.items import ECHELON_FIELDS, VALUE_FIELDS
from lotsize_mip.core.limits import TOLERANCE
from lotsize_mip.core.network import Floats, Ints, Mask, without_noise
from lotsize_mip.core.prices import PriceList, price_list, reaches


@dataclass(frozen=True, eq=False)
class Brackets:
    """Costs by price bracket, with a row per item and a column per bracket.

    A *bracket* is the range of lots from one price break to the next.

    With a lot Q of at least start[n, k], item n may pay setup / Q + holding * Q + offset, with
    those three taken at [n, k]. It pays the least among the brackets that its lot reaches. Prices
    never rise with the quantity, so that is the bracket that the lot lies in, and no bracket needs
    an upper end. With incremental discounts every bracket starts at 0, since its formula only
    overcharges a lot that falls short of the bracket.
    """

    start: Floats  # infinite where an item has no further bracket
    setup: Floats
    holding: Floats
    offset: Floats

    def each(self, items: Ints, lots: Floats) -> Floats:
        """What each lot costs in each bracket; infinite in those that it does not reach."""
        lots = lots[..., None]
        costs = self.setup[items] / lots + self.holding[items] * lots + self.offset[items]
        return np.where(reaches(lots, self.start[items]), costs, np.inf)

    def at(self, items: Ints, lots: Floats) -> Floats:
        """What each lot costs in the cheapest bracket that it reaches."""
        return np.asarray(self.each(items, lots).min(axis=-1))

    def restrict(self, keep: Mask | Ints) -> Brackets:
        return Brackets(self.start[keep], self.setup[keep], self.holding[keep], self.offset[keep])


@dataclass(frozen=True, eq=False)
class Costs:
    """Item n costs setup[n] / Q + holding[n] * Q + offset[n] per period, as in (1) and (5).

    With price breaks, those terms buy and hold at the lowest price, and `breaks` is what a lot pays
    on top. That is never negative, so a bound that leaves it out is still true.
    """

    setup: Floats
    holding: Floats
    offset: Floats
    # A cost that belongs to no item. Charging for the use of limits (duals) adds such a constant.
    extra: float = 0.0
    breaks: Brackets | None = None

    @property
    def constant(self) -> float:
        """The part of the total that no lot changes."""
        return float(self.offset.sum()) + self.extra

    @property
    def has_breaks(self) -> Mask:
        if not self.breaks:
            return np.zeros(len(self.setup), dtype=bool)
        return np.asarray(np.isfinite(self.breaks.start[:, 1]))

    @property
    def brackets(self) -> Brackets:
        """Each item's whole cost apart from `offset`. An item with no breaks has one bracket."""
        zeros = np.zeros((len(self.setup), 1))
        more = self.breaks or Brackets(zeros, zeros, zeros, zeros)
        setup, holding = more.setup + self.setup[:, None], more.holding + self.holding[:, None]
        return replace(more, setup=setup, holding=holding)

    def at(self, items: Ints, lots: Floats) -> Floats:
        """What each of these items costs per period at its lot."""
        own = self.setup[items] / lots + self.holding[items] * lots + self.offset[items]
        return own + self.breaks.at(items, lots) if self.breaks else own

    def total(self, lots: Floats) -> float:
        """The cost per period of one lot for every item: equation (2)."""
        return float(self.at(np.arange(len(lots)), lots).sum()) + self.extra

    def gross(self, lots: Floats) -> float:
        """The total with every term taken as positive, which shows how large rounding can be."""
        terms = self.setup / lots + np.abs(self.holding) * lots + np.abs(self.offset)
        if self.breaks:
            terms += self.breaks.at(np.arange(len(lots)), lots)
        return float(terms.sum()) + abs(self.extra)

    def best_scale(self, lots: Floats) -> float:
        """Equation (4): the factor on every lot that costs least and loses no price break."""
        items, brackets = np.arange(len(lots)), self.brackets
        paid = items, brackets.each(items, lots).argmin(axis=1)
        setup, holding = (brackets.setup[paid] / lots).sum(), brackets.holding[paid] @ lots
        scale = (setup / holding) ** 0.5 if setup > 0 and holding > 0 else 1.0
        return float(max(scale, (brackets.start[paid] / lots).max()))

    def restrict(self, keep: Mask) -> Costs:
        """The costs of the kept items. The other items' offsets move into `extra`."""
        return replace(
            self,
            setup=self.setup[keep],
            holding=self.holding[keep],
            offset=self.offset[keep],
            extra=self.extra + float(self.offset[~keep].sum()),
            breaks=self.breaks.restrict(keep) if self.breaks else None,
        )


def holding_costs(problem: ProblemData, paid: Floats | None = None) -> tuple[Floats, Floats]:
    """Installation cost H and echelon cost h of every stage, per finished unit and period.

    `paid` gives the prices paid for the items with breaks; without it, list prices apply. A
    discount lowers the value of the item wherever it is: on the shelf, or built into an assembly.
    """
    network, field = problem.network, problem.holding_field
    given = problem.column(field) * network.usage
    if field in VALUE_FIELDS:
        given = given * float(problem.carrying_rate or 0.0)
    if field in ECHELON_FIELDS:
        installation, echelon = network.roll_up(given), given
    else:
        parts = network.from_parts(given)
        installation, echelon = given, without_noise(given - parts, given + parts)
    if paid is None or (prices := price_list(problem)) is None:
        return installation, echelon
    change = prices.holding_rate * (paid - prices.list_price) * network.usage
    return network.roll_up(echelon + change), echelon + change


def unit_times(problem: ProblemData) -> Floats:
    """1 / p: the time that each stage takes to make one finished unit's worth."""
    return problem.network.usage / problem.column("production_rate", empty=np.inf)


def slowness(problem: ProblemData) -> Floats:
    """Per link, 1/p_part - 1/p_parent where the part is the slower one, and 0 elsewhere."""
    network, times = problem.network, unit_times(problem)
    part, parent = times[network.part], times[network.parent]
    return np.maximum(without_noise(part - parent, part + parent), 0.0)


def rounding_packs(problem: ProblemData) -> Floats:
    """The pack that each item's runs are rounded up to, in finished units. 0 if they are not."""
    return problem.rounds_packs * problem.column("lot_multiple") / problem.network.usage


def carried_stock(problem: ProblemData) -> Floats:
    """The half pack that rounding up leaves in stock on average, in finished units."""
    return rounding_packs(problem) / 2


def batch_sizes(problem: ProblemData) -> Floats:
    """The most that one setup of each item makes, in the item's own units; 0 with no `max_lot`.

    A batch is `max_lot` rounded down to whole packs: with packs of 60, a `max_lot` of 100 is a
    batch of 60. A `max_lot` below one pack stays as it is, so a pack then takes several batches.
    """
    largest, pack = problem.column("max_lot"), problem.column("lot_multiple", empty=np.inf)
    whole_packs = np.floor(largest / pack * (1 + TOLERANCE))
    return np.where(whole_packs >= 1, whole_packs * problem.column("lot_multiple"), largest)


def setup_costs(problem: ProblemData) -> Floats:
    """What one setup of each item costs. Every part of the package takes the figure from here."""
    return problem.column("setup_cost")


def family_setup_costs(problem: ProblemData) -> Floats:
    """What one setup of each family costs, in the order of the problem's families."""
    return np.array([family.setup_cost for family in problem.families], dtype=float)


def cost_of_setups_and_stock(
    problem: ProblemData, setups: Floats, family_setups: Floats, stock: Floats, paid: Floats
) -> float:
    """The cost per period of the setups and stock that a simulation measured.

    `setups` and `family_setups` are per period, `stock` is average installation stock in finished
    units, and `paid` is the average price of each item that has price breaks.
    """
    ordering = setups @ setup_costs(problem) + family_setups @ family_setup_costs(problem)
    buying = problem.base_demand * problem.network.usage @ paid
    holding = stock @ holding_costs(problem, paid)[0]
    return float(ordering + buying + holding)


def stage_costs(problem: ProblemData) -> Costs:
    """Each item's cost as a function of its lot, if every lot is a multiple of its parents'."""
    network, demand = problem.network, problem.base_demand
    prices = price_list(problem)
    installation, echelon = holding_costs(problem, prices.lowest if prices else None)
    # The cost per unit of the lot: half a lot is held on average, less with a production rate.
    sawtooth = echelon * (1 - demand * unit_times(problem)) / 2
    # A part that is slower than its parent must start early, by the parent's lot times the part's
    # slowness. That stock is linear in the parent's lot, so it is charged to the parent.
    head_start = demand * network.share * installation[network.part] * slowness(problem)
    offset = installation * carried_stock(problem)
    if prices:
        offset += demand * network.usage * prices.lowest
    if not problem.demand_is_continuous:
        offset = offset - sawtooth  # Whole units of demand leave (Q - 1) / 2 in stock, not Q / 2.
    return Costs(
        setup=demand * setup_costs(problem),
        holding=sawtooth + np.bincount(network.parent, head_start, minlength=network.size),
        offset=offset,
        breaks=_above_lowest_price(problem, prices) if prices else None,
    )


def _above_lowest_price(problem: ProblemData, prices: PriceList) -> Brackets:
    """What each bracket costs on top of the item's lowest price, to buy and to keep in stock.

    One finished unit's worth of the item costs `dearer` + fixed / Q more, where `fixed` is what an
    incremental discount charges for the units below the bracket. That surcharge is paid on the
    demand, and its holding rate is paid on the stock, which is Q / 2 + `beyond_half_a_lot`.
    Multiplying out gives a term in 1 / Q, a term in Q and a constant.
    """
    network = problem.network
    usage, rate = network.usage[:, None], prices.holding_rate[:, None]
    exists = np.isfinite(prices.start)
    dearer = exists * (prices.price - prices.lowest[:, None]) * usage
    # An item's leftovers are its own half pack, and what is built into its parents' half packs.
    carried = carried_stock(problem)
    for (part, parent), share in zip(network.links, network.share, strict=True):
        carried[part] += share * carried[parent]
    beyond_half_a_lot = carried[:, None] - (not problem.demand_is_continuous) / 2
    units = problem.base_demand + rate * beyond_half_a_lot
    return Brackets(
        start=np.where(exists & (problem.discount == "incremental"), 0.0, prices.start / usage),
        setup=prices.fixed * units,
        holding=dearer * rate / 2,
        offset=dearer * units + prices.fixed * rate / 2,
    )


def share_without_purchases(problem: ProblemData) -> float:
    """Roughly, the fraction of the total cost that is setups and stock. 1 with no price breaks.

    Purchases can be a thousand times the rest, so a gap on the total would let poor lots pass.
    """
    if (prices := price_list(problem)) is None:
        return 1.0
    costs = stage_costs(problem)
    setups_and_stock = float(2 * np.sqrt(costs.setup * np.maximum(costs.holding, 0.0)).sum())
    purchases = problem.base_demand * float(problem.network.usage @ prices.lowest)
    return setups_and_stock / (setups_and_stock + purchases)


def _early_starts(problem: ProblemData) -> Floats:
    """How long before the first demand each item must start: its longest path of lead times."""
    lead = problem.column("lead_time").tolist()
    early = list(lead)
    for part, parent in problem.network.links:
        early[part] = max(early[part], early[parent] + lead[part])
    return np.array(early)


def pipeline_cost(problem: ProblemData) -> float:
    """The cost of stock in transit, and of shared parts that wait. No lot changes it.

    A shared part arrives in time for the parent that starts first, and waits for the others.
    """
    network, early = problem.network, _early_starts(problem)
    installation, _ = holding_costs(problem)
    waits = early[network.part] - early[network.parent]
    on_links = float((network.share * installation[network.part]) @ waits)
    return problem.base_demand * (on_links + float((network.sold_share * installation) @ early))
