"""Which items are planned: the products that are asked for, and all that goes into them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from lotsize_mip.core.errors import InputError, counted, first_few, some, warn
from lotsize_mip.files.account import Account
from lotsize_mip.files.joining.draft import Draft
from lotsize_mip.files.read_options import Options
from lotsize_mip.files.tables.known import KnownTable, Line

Facts = Mapping[str, Mapping[str, Any]]  # what the tables say of each item

_CONTINUES = "Give it its parent, or use --fill-down if it continues the row above"


class Selection:
    """The bill's names, sorted by the part that they play.

    Args:
        lapsed: The lines that were taken out of the bill.
        listed: The items that the demand tables list, if there are any such tables.
    """

    def __init__(
        self, bill: KnownTable, lapsed: list[Line], facts: Facts, listed: set[str] | None
    ) -> None:
        self.bill, self.facts, self.listed = bill, facts, listed
        self.parts: dict[str, list[str]] = {}
        for line in bill.lines:
            if line.parent is not None:
                self.parts.setdefault(line.parent, []).append(line.item)
        self.used = {part for parts in self.parts.values() for part in parts}
        self.with_rows = dict.fromkeys(line.item for line in bill.lines)
        self.with_demand = {name for name, known in facts.items() if "demand" in known}
        self.sold = [name for name, known in facts.items() if known.get("demand")]
        self.dropped = {line.item for line in lapsed}.difference(self.with_rows)
        # A parent with no row of its own is a product if another table knows it.
        rowless = [n for n in self.parts if n not in self.with_rows and n not in self.dropped]
        self.unknown = [name for name in rowless if name not in facts]
        own_rows = (line.item for line in bill.lines if line.parent is None)
        self.products = list(dict.fromkeys([*own_rows, *(n for n in rowless if n in facts)]))
        self.finished = [name for name in self.products if name not in self.used]

    def draft(self, options: Options, account: Account) -> Draft:
        """In the order of the bill. Whatever is in no product stays, for its fault to be shown."""
        self._check_parentless(options, account)
        if options.product is not None:
            roots = [self._chosen(options.product)]
        elif options.has_one_demand:
            roots = self._the_one_product()
        else:
            roots = self._in_demand(account)
        needed = self._beneath(roots)
        gone = self._beneath([*self.dropped, *self.products]) - needed
        if options.product is not None:
            self._warn_of_others(options.product, needed)
        elif lapsed := sorted(gone.intersection(self.dropped).difference(self.unknown)):
            account.notes.append(f"Left out, with no line that holds: {some(lapsed)}.")
        mistyped = set(self.unknown).difference(self.dropped)
        gone -= {part for name in mistyped for part in self.parts[name]}
        names = [name for name in (*self.with_rows, *roots) if name not in gone]
        items = {name: dict(self.facts.get(name, {})) for name in names}
        links = {
            (line.item, line.parent): line.units
            for line in self.bill.lines
            if line.parent and not line.is_repeat
            if line.parent in mistyped or (line.parent in items and line.item in items)
        }
        return Draft(items, links)

    def _beneath(self, tops: Iterable[str]) -> set[str]:
        found = set(tops)
        waiting = list(found)
        while waiting:
            new = set(self.parts.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return found

    def _chosen(self, product: str) -> str:
        if product not in self.products and product not in self.with_demand - self.used:
            choices = some(self.products, 20)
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
        """A row with no parent is a product's own, unless it looks like a line that lost one."""
        bill, doubtful, follows_part = self.bill, [], False
        is_indented = bill.headings.has("level")
        for line in bill.lines:
            if line.parent is not None:
                follows_part = True
            elif line.is_repeat or options.product not in (None, line.item):
                continue
            elif line.quantity not in (None, 0, 1):
                self._require_structure()
                remedy = "Add a row above for the product" if is_indented else _CONTINUES
                account.fault(
                    f"it has no parent, but a quantity of {line.quantity:g}. {remedy}; or leave "
                    "this empty, and give every quantity per one unit of the parent.",
                    line.place,
                )
            elif not is_indented and line.item != options.product:
                is_part = line.item in self.used and "demand" not in line.data
                is_bare = (
                    follows_part
                    and line.item not in self.parts
                    and line.item not in self.with_demand
                )
                if (is_part or is_bare) and (line.quantity or not bill.headings.has("quantity")):
                    doubtful.append(line)
        text = f"it has no parent and no demand. {_CONTINUES}; or give it a demand, or delete it."
        if self.listed is None:
            for line in doubtful:
                account.fault(text, line.place)
        elif doubtful:
            rows = first_few((line.place for line in doubtful), 3, "; ")
            warn(f"These rows have no parent, so they add no part: {rows}. {_CONTINUES}.")
        if account.has_faults and len(self.products) > 1 and options.has_one_demand:
            raise account.error()

    def _warn_of_others(self, product: str, own: set[str]) -> None:
        def centres(names: Iterable[str]) -> set[str]:
            known = [self.facts[name] for name in names if name in self.facts]
            further = {step.resource for facts in known for step in facts.get("operations", ())}
            return further | {facts["resource"] for facts in known if "resource" in facts}

        left_out = [name for name in self.sold if name != product]
        theirs = self._beneath(name for name in self.products if name != product)
        both = {"parts": own & theirs, "work centres": centres(own) & centres(theirs)}
        shared = [f"the {kind} {some(sorted(names))}" for kind, names in both.items() if names]
        if shared or left_out:
            warn(
                f"{product!r} is planned alone. "
                + f"The demand for {some(left_out)} is left out. " * bool(left_out)
                + f"Other products share {' and '.join(shared)}. " * bool(shared)
                + "To plan them together, leave out --product."
            )
