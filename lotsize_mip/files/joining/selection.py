"""Which items are planned: the products that are asked for, and all that goes into them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from lotsize_mip.core.errors import InputError, counted, first_few, some, warn
from lotsize_mip.core.items import HOLDING_FIELDS
from lotsize_mip.core.validation.structure import parents_first
from lotsize_mip.files.joining.facts import Plant
from lotsize_mip.files.measures import says
from lotsize_mip.files.options import Options, has_one_demand
from lotsize_mip.files.tables.by_values import quantity_column
from lotsize_mip.files.tables.known import Account, Facts, Kind, KnownTable, Line
from lotsize_mip.files.tables.lines import Lines

_CONTINUES = "Give it its parent, or use --fill-down if it continues the row above"


@dataclass
class Draft:
    """The planned items with their facts, and the quantity on each (part, parent) link."""

    items: dict[str, Facts]
    links: dict[tuple[str, str], float]

    def parts(self) -> dict[str, dict[str, float]]:
        """The parts of each item that has any, with their quantities."""
        parts: dict[str, dict[str, float]] = {}
        for (part, parent), quantity in self.links.items():
            parts.setdefault(parent, {})[part] = quantity
        return parts

    def from_the_top(self) -> list[str]:
        """Each item after its parents. Empty if there is a cycle, which validation reports."""
        parents: dict[str, list[str]] = {name: [] for name in self.items}
        for part, parent in self.links:
            parents[part].append(parent)
        return [name for name in parents_first(parents) if name in self.items]

    def take(self, column: str) -> dict[str, float]:
        """Remove a column of figures, and return it for the items that had it."""
        items = self.items.items()
        return {name: facts.figures.pop(column) for name, facts in items if column in facts.figures}


class Selection:
    """The bill's names, sorted by their roles, from which the planned items are chosen.

    Attributes:
        parts: The parts of each parent.
        used: The items that are parts of something.
        with_rows: The items that have a row in the bill, in its order.
        with_demand: The items that have a demand, even one of 0.
        sold: The items whose demand is not 0.
        dropped: The items all of whose rows are left out.
        unknown: The parents that no table has a row for, which may be mistyped.
        products: The items that have a row with no parent, or are parents known from another table.
        finished: The products that are not also parts.
    """

    def __init__(self, lines: Lines, plant: Plant) -> None:
        [self.bill], self.lines = lines.tables(Kind.BILL), lines.of(Kind.BILL)
        self.facts, self.listed, self.lapsed = plant.items, plant.listed, lines.lapsed
        self.parts: dict[str, list[str]] = {}
        for line in self.lines:
            if line.parent is not None:
                self.parts.setdefault(line.parent, []).append(line.item)
        self.used = set[str]().union(*self.parts.values())
        self.with_rows = dict.fromkeys(line.item for line in self.lines)
        self.with_demand = {name for name, facts in self.facts.items() if "demand" in facts}
        self.sold = [name for name, facts in self.facts.items() if facts.figures.get("demand")]
        self.dropped = {line.item for line in self.lapsed}.difference(self.with_rows)
        rowless = [n for n in self.parts if n not in self.with_rows and n not in self.dropped]
        self.unknown = [name for name in rowless if name not in self.facts]
        own_rows = (line.item for line in self.lines if line.parent is None)
        self.products = list(dict.fromkeys([*own_rows, *filter(self.facts.__contains__, rowless)]))
        self.finished = [name for name in self.products if name not in self.used]

    def draft(self, options: Options, account: Account) -> Draft:
        """The products that are asked for and all that goes into them, in the order of the bill.

        An item that is beneath no product at all, as in a cycle, is kept, so that validation can
        report its fault.

        Lines under a parent that may be mistyped are kept for that reason too.
        """
        self._check_parentless(options, account)
        if (product := options.get("product")) is not None:
            roots = [self._chosen(product)]
        elif has_one_demand(options):
            roots = self._the_one_product()
        else:
            roots = self._in_demand(account)
        needed = self._beneath(roots)
        # Left out is whatever belongs only to products that are not planned, or to items whose rows
        # were all left out.
        gone = self._beneath([*self.dropped, *self.products]) - needed
        if product is not None:
            self._warn_of_others(product, needed)
        elif lapsed := sorted(gone.intersection(self.dropped).difference(self.unknown)):
            account.notes.append(f"Left out, with no line that holds: {some(lapsed)}.")
        mistyped = set(self.unknown).difference(self.dropped)
        gone -= {part for name in mistyped for part in self.parts[name]}
        names = [name for name in (*self.with_rows, *roots) if name not in gone]
        items = {name: self.facts.get(name) or Facts() for name in names}
        links = {
            (line.item, line.parent): line.units
            for line in self.lines
            if line.parent and not line.is_repeat
            if line.parent in mistyped or (line.parent in items and line.item in items)
        }
        if not links and product is None:
            self._refuse_lost_links(items, account)
        return Draft(items, links)

    def _refuse_lost_links(self, planned: Collection[str], account: Account) -> None:
        """Raise an error if the plan has no parts although some table shows that it should have."""
        lost = [line for line in (*self.lapsed, *self.lines) if line.parent and line.quantity != 0]
        on_own_rows = self.with_rows.keys() - {line.parent for line in lost}
        if lost and not on_own_rows.issuperset(planned):
            raise InputError(
                f"No line of {self.bill.table.name} is left under {some(planned)}, so they would "
                f"have no parts. The first line is {lost[0].place}, under {lost[0].parent!r}. "
                "Check its names and dates, and any --where."
            )
        unplanned = self.with_rows.keys() - planned
        for known in account.tables if unplanned and not lost else ():
            columns = map(known.table.values, known.headings.filled)
            if _is_like_a_bill(known) and any(unplanned & values for values in columns):
                raise InputError(
                    f"{known.table.name} looks like the bill of materials, but gives no parents, "
                    f"so {some(sorted(unplanned))} would be left out. {known.the_headers} Name its "
                    f"parent column with {known.flag('column', 'parent=HEADER')}. If "
                    f"it is no bill, leave it out with {known.flag('ignore', '*')}."
                )

    def _beneath(self, tops: Iterable[str]) -> set[str]:
        """These items, and everything that goes into them."""
        found = set(tops)
        waiting = list(found)
        while waiting:
            new = set(self.parts.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return found

    def _chosen(self, product: str) -> str:
        if product not in self.products and product not in self.with_demand - self.used:
            choices = some(self.products or self.unknown or self.with_rows, 20)
            raise InputError(
                f"{product!r} is not a finished item. Give --product one of {choices}."
            )
        return product

    def _the_one_product(self) -> list[str]:
        tops = self.finished
        if len(tops) > 1:
            self._require_structure()
            raise InputError(
                f"There are {len(tops):,} finished items (no parent), and --demand is for one: "
                f"{some(tops, 10)}. Choose one with --product NAME, give each its demand in the "
                "data, or give the others their parents."
            )
        return tops

    def _in_demand(self, account: Account) -> list[str]:
        """The items to plan for if no option chooses one: the products, and all else that is sold.

        Where there are tables of demand, a product that they do not list is left out.
        """
        tops = self.finished
        if self.listed is None:
            if len(tops) > 1 and not self.with_demand.issuperset(tops):
                self._require_structure()
        else:
            asked = self.listed | self.with_demand
            if unlisted := [name for name in tops if name not in asked]:
                count = counted(len(unlisted), "product")
                account.notes.append(f"Left out {count} with no demand listed: {some(unlisted)}.")
            if self.unknown:
                warn(
                    f"The lines under {some(self.unknown)} are left out: no table has a row for "
                    "these parents. If a name is mistyped, mend it."
                )
                self.dropped.update(self.unknown)
            tops = [name for name in tops if name in asked]
        if alone := [
            name for name in self.sold if name not in self.with_rows and name not in self.parts
        ]:
            warn(f"{some(alone)} have a demand and are not in the bill, so they have no parts.")
        if not tops + self.sold and self.listed is not None:
            raise InputError("No product of the bill has a demand. Check the demand table's keys.")
        return tops + self.sold

    def _require_structure(self) -> None:
        if not self.bill.headings.found.keys() & {"parent", "level"}:
            raise InputError(
                self.bill.lacks("parent", "level") + " If no item has parts, give each a demand."
            )

    def _check_parentless(self, options: Options, account: Account) -> None:
        """Report each row with no parent that looks like a line that lost its parent.

        A row with no parent is normally a product's own row. But a product has no quantity per
        parent, so a quantity other than 0 or 1 is a fault. The weaker signs of `_is_stray` give a
        fault too, or only a warning if a table of demand says which items are the products.
        """
        bill, doubtful, follows_part = self.bill, [], False
        is_indented = bill.headings.has("level")
        for line in self.lines:
            if line.parent is not None:
                follows_part = True
            elif line.is_repeat or options.get("product") not in (None, line.item):
                continue
            elif line.quantity not in (None, 0, 1):
                self._require_structure()
                remedy = "Add a row above for the product" if is_indented else _CONTINUES
                account.fault(
                    f"it has no parent, but a quantity of {line.quantity:g}. {remedy}; or leave "
                    "this empty, and give every quantity per one unit of the parent.",
                    line.place,
                )
            elif (
                not is_indented and "product" not in options and self._is_stray(line, follows_part)
            ):
                doubtful.append(line)
        text = f"it has no parent and no demand. {_CONTINUES}; or give it a demand, or delete it."
        if self.listed is None:
            for line in doubtful:
                account.fault(text, line.place)
        elif doubtful:
            rows = first_few((line.place for line in doubtful), 3, "; ")
            warn(f"These rows have no parent, so they add no part: {rows}. {_CONTINUES}.")
        if account.has_faults and len(self.products) > 1 and has_one_demand(options):
            raise account.error()

    def _is_stray(self, line: Line, follows_part: bool) -> bool:
        """Whether a row with no parent looks like a part's line that lost its parent.

        The row must have a quantity, if the bill has such a column. Then it is stray if its item is
        a part elsewhere and the row gives no demand. It is also stray if it comes after some part's
        line, which `follows_part` says, and its item has neither parts nor a demand.
        """
        is_part = line.item in self.used and "demand" not in line
        is_product = line.item in self.parts or line.item in self.with_demand
        is_like_a_line = bool(line.quantity) or not self.bill.headings.has("quantity")
        return is_like_a_line and (is_part or (follows_part and not is_product))

    def _warn_of_others(self, product: str, own: set[str]) -> None:
        """Say what --product leaves out: other demands, and users of its parts and work centres."""

        def centres(names: Iterable[str]) -> set[str]:
            listed = (self.facts[name] for name in names if name in self.facts)
            return {step.resource for facts in listed for step in facts.routing()}

        left_out = [name for name in self.sold if name != product]
        others = self._beneath(name for name in self.products if name != product)
        both = {"parts": own & others, "work centres": centres(own) & centres(others)}
        shared = [f"the {kind} {some(sorted(names))}" for kind, names in both.items() if names]
        if shared or left_out:
            warn(
                f"{product!r} is planned alone. "
                + f"The demand for {some(left_out)} is left out. " * bool(left_out)
                + f"Other products share {' and '.join(shared)}. " * bool(shared)
                + "To plan them together, leave out --product."
            )


def _is_like_a_bill(known: KnownTable) -> bool:
    """Whether a table could be a bill whose parents were not found.

    It has a column of parents that is empty. Or it has items, amounts that are not stock, and a
    third column that is unconfirmed.
    """
    headings = known.headings
    has_amounts = "quantity" in headings.candidates or quantity_column(known) is not None
    if "parent" in headings.candidates:
        return has_amounts or known.kind is not Kind.BILL
    is_other = known.kind not in (Kind.ITEMS, Kind.UNREAD) or headings.has(*HOLDING_FIELDS)
    is_other |= says(" ".join([known.table.name, *headings.headers]), "stock")
    return has_amounts and not is_other and len(headings.filled) > 2 and bool(known.unconfirmed)
