"""Units of measure: every quantity of an item is put in the item master's unit."""

from __future__ import annotations

from lotsize_mip.core.errors import counted
from lotsize_mip.files.account import Account
from lotsize_mip.files.tables.known import Kind, KnownTable, Line, lines_of

# Only units that mean one thing everywhere: not tons, gallons or ounces.
_SIZES = {
    "count": {
        "ea each pc pcs pce piece unit nos no st stk": 1.0,
        "pr pair": 2.0,
        "dz doz dozen": 12.0,
    },
    "mass": {
        "mg milligram": 1e-6,
        "g gr gram": 1e-3,
        "kg kilogram": 1.0,
        "t tonne": 1e3,
        "lb pound": 0.45359237,
    },
    "length": {
        "mm millimetre millimeter": 1e-3,
        "cm centimetre centimeter": 1e-2,
        "m metre meter": 1.0,
        "km kilometre kilometer": 1e3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "yd yard": 0.9144,
    },
    "area": {"mm2 mm²": 1e-6, "cm2 cm²": 1e-4, "m2 m² sqm": 1.0, "ft2 ft² sqft": 0.09290304},
    "volume": {
        "ml millilitre milliliter cm3 cm³": 1e-3,
        "cl": 1e-2,
        "l ltr litre liter": 1.0,
        "m3 m³": 1e3,
    },
}
_UNITS = {
    word: (dimension, size)
    for dimension, sizes in _SIZES.items()
    for words, size in sizes.items()
    for word in words.split()
}
_AMOUNTS = ("demand", "from_quantity", "to_quantity", "min_lot", "max_lot", "lot_multiple")


def _factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`. None if that is not known."""
    plain = [text.casefold().removesuffix("(s)").rstrip(".") for text in (unit, wanted)]
    given, target = (_UNITS.get(word) or _UNITS.get(word.removesuffix("s")) for word in plain)
    if plain[0] == plain[1]:
        return 1.0
    return given[1] / target[1] if given and target and given[0] == target[0] else None


def convert_units(tables: list[KnownTable], account: Account) -> None:
    """With no unit in an item master, all the lines of an item must agree."""
    if not any(known.headings.has("unit", "parent_unit") for known in tables):
        return
    stocked = {
        line.item: line for line in lines_of(tables, Kind.ITEMS)[::-1] if "unit" in line.data
    }
    first, count = dict(stocked), 0
    for line in lines_of(tables, *Kind):
        made = stocked.get(line.parent or "") if "parent_unit" in line.data else None
        if made and (factor := _to_unit_of(made, line, "parent_unit")):
            line.data["base_quantity"] = line.data.get("base_quantity", 1.0) * factor
        if "unit" not in line.data:
            continue
        other = first.setdefault(line.item, line)
        if _factor(line.data["unit"], other.data["unit"]) == 1:
            continue
        if line.item not in stocked or line.source.kind is Kind.ITEMS:
            line.fault(
                f"it is in {line.data['unit']!r} here and in {other.data['unit']!r} in "
                f"{other.row}, and nothing says which its costs are per. Use one unit, or give "
                "its unit in an item master."
            )
        elif factor := _to_unit_of(other, line, "unit"):
            _rescale(line, factor)
            count += 1
    if count:
        account.notes.append(f"Converted {counted(count, 'row')} to the item master's units.")


def _to_unit_of(master: Line, line: Line, column: str) -> float | None:
    unit, wanted = line.data[column], master.data["unit"]
    if (factor := _factor(unit, wanted)) is None:
        line.fault(
            f"{unit!r} cannot be converted to {wanted!r}, the unit in {master.row}. Give the "
            "figures in that unit."
        )
    return factor


def _rescale(line: Line, factor: float) -> None:
    """In a bill only the quantity is in the line's unit: the other columns are the item's own."""
    if line.source.kind is Kind.BILL:
        line.quantity = line.quantity if line.parent is None else line.units * factor
        return
    line.quantity = line.quantity and line.quantity * factor
    for name in line.data.keys() & _AMOUNTS:
        line.data[name] *= factor
    if "supplier_price" in line.data:
        line.data["supplier_price"] /= factor
