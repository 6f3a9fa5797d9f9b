"""Our columns, and the words that other systems have for them."""

from __future__ import annotations

from collections.abc import Mapping

from lotsize_mip.core.items import HOLDING_FIELDS, ITEM_FIELDS

LINK_COLUMNS = ("parent", "level", "quantity", "base_quantity", "scrap", "yield")
VALIDITY_COLUMNS = ("valid_from", "valid_to")
FAMILY_COLUMNS = ("family_setup_cost", "family_setup_time")
# What any row about an item may say of it.
FACT_COLUMNS = (
    *(*ITEM_FIELDS, "demand", "carrying_rate", *FAMILY_COLUMNS),
    *("supplier", "supplier_price", "make_or_buy", "phantom"),
)
COLUMNS = (
    *("item", *LINK_COLUMNS, *FACT_COLUMNS, "unit", "operation", *VALIDITY_COLUMNS),
    *("date", "capacity", "hourly_rate", "from_quantity", "to_quantity", "rule", "rule_value"),
)
TEXT_COLUMNS = (
    *("item", "parent", "level", "resource", "family", "supplier", "make_or_buy", "phantom"),
    *("unit", "operation", "rule", "parent_unit", "parent_phantom"),
)
DATE_COLUMNS = ("date", *VALIDITY_COLUMNS)
NUMBER_COLUMNS = tuple(name for name in COLUMNS if name not in (*TEXT_COLUMNS, *DATE_COLUMNS))
FRACTION_COLUMNS = ("carrying_rate", "scrap", "yield")
PER_PERIOD_COLUMNS = (
    *("demand", "holding_cost", "echelon_holding_cost", "carrying_rate", "production_rate"),
    "capacity",
)
DURATION_COLUMNS = ("lead_time", "max_interval", "current_interval")
WORK_TIME_COLUMNS = ("capacity", "setup_time", "run_time", "family_setup_time")
PRICE_COLUMNS = ("supplier_price", *HOLDING_FIELDS)  # money for a unit
MONEY_COLUMNS = (*PRICE_COLUMNS, "setup_cost", "family_setup_cost", "hourly_rate")

# Two of these for one column are an error, since neither is the likelier.
SYNONYMS = {
    "item": "part, part number, part no, part id, item number, item no, item id, item code, "
    "component, component number, component item, component id, child, child item, child part, "
    "material, material number, sku, stage",
    "parent": "assembly, assembly number, assembly id, parent item, parent part, parent number, "
    "parent part number, parent item number, parent id, parent assembly, next assembly, "
    "successor, used in",
    "level": "bom level, lvl, indent, indent level, explosion level",
    "quantity": "qty, qty per, quantity per, qty per parent, quantity per parent, "
    "qty per assembly, quantity per assembly, per assembly qty, component qty, "
    "component quantity, bom qty",
    "setup_cost": "order cost, ordering cost, cost per order, cost per setup, changeover cost",
    "holding_cost": "installation holding cost, unit holding cost",
    "echelon_holding_cost": "echelon cost",
    "unit_cost": "standard cost, std cost, cost per unit, item cost",
    "value_added": "added value, added cost",
    "demand": "annual demand, yearly demand, demand rate",
    "carrying_rate": "holding rate",
    "resource": "work centre, work center, machine",
    "setup_time": "setup hours, changeover time",
    "run_time": "run hours, run time per unit",
    "space": "space per unit",
    "min_lot": "moq, minimum order quantity, min order qty, min order quantity, minimum lot, "
    "min lot size, minimum lot size",
    "max_lot": "maximum lot, max lot size, maximum lot size, max order qty, "
    "max order quantity, maximum order quantity",
    "lot_multiple": "order multiple, pack size, rounding value",
    "max_interval": "shelf life",
    "lead_time": "transfer delay",
    "current_lot": "current lot size",
    "current_interval": "current days of supply",
}

# These count only where a table has none of the above, and the first one listed wins.
FALLBACKS = {
    "item": "component code, component no, product reference, internal reference, product id, "
    "product code, product number, product, material no, article, article number, ipn",
    "parent": "product assembly id, parent code, parent item code, parent material, "
    "parent product, header material, production bom no",
    "quantity": "qty per unit, quantity per unit",
    "base_quantity": "base qty, bom base quantity, per series",
    "scrap": "component scrap, scrap rate, scrap percent, scrap factor, variable scrap, wastage",
    "yield": "component yield, yield factor, yield percent",
    "unit": "uom, unit of measure, unit measure code, unit of measure code, component unit, "
    "stock uom, default unit of measure, base unit of measure, base unit",
    "phantom": "is phantom, phantom item, is phantom item, phantom flag",
    "valid_from": "start date, effective from, effective start, effectivity date, starting date",
    "valid_to": "valid until, end date, effective to, effective end, disable date, ending date",
    "unit_cost": "cost, cost price, valuation rate, moving average price, average cost",
    "supplier": "vendor, supplier name, vendor name, supplier id, vendor id, vendor no, "
    "default supplier, business entity id",
    "supplier_price": "purchase price, vendor price, standard price, unit price, price",
    "make_or_buy": "make buy, make flag, procurement type, replenishment system",
    "demand": "independent demand, demand quantity, demand qty, forecast, forecast qty",
    "date": "due date, due, delivery date, ship date, order date, posting date, month, week",
    "operation": "operation no, operation number, operation sequence, op seq, op no",
    "resource": "workstation, work center no, work centre no",
    "capacity": "available hours, hours available, available time, hours",
    "hourly_rate": "hour rate, cost per hour, rate per hour",
    "min_lot": "size minimum, minimum order qty",
    "max_lot": "size maximum, maximum order qty",
    "lot_multiple": "size multiple, fixed lot multiplier, order qty multiple",
    "lead_time": "planned delivery time",
    "current_interval": "days of supply, days supply, fixed days supply, weeks of supply, "
    "periods of supply, coverage period, lot accumulation period",
    "rule_value": "value",
    "from_quantity": "from qty, break quantity, break qty, scale quantity",
    "to_quantity": "to qty",
    "family_setup_cost": "delivery charge, delivery cost, major setup cost",
    "family_setup_time": "major setup time",
}
# Headers that mean something only in one kind of table.
SOLD_QUANTITIES = "order qty, order quantity, qty ordered, ordered quantity, qty sold, sales qty"
BREAK_QUANTITIES = "min qty, min quantity, minimum quantity"

# Layouts in which plain words mean something else. The first header marks the layout.
SAP = {
    "Comp. Qty (CUn)": "quantity",
    "Component number": "item",
    "Item Number": None,  # the line's position
    "Item": None,
}
ODOO = {
    "BoM Lines/Component": "item",
    "BoM Lines/Quantity": "quantity",
    "BoM Lines/Product Unit of Measure": "unit",
    "BoM Lines/Unit": "unit",
    "Product": "parent",
    "Quantity": "base_quantity",
    "Unit of Measure": "parent_unit",
    "Unit": "parent_unit",
    "BoM Type": "parent_phantom",
}
ERPNEXT = {
    "Item Code (Items)": "item",
    "Qty (Items)": "quantity",
    "UOM (Items)": "unit",
    "Item": "parent",
    "Quantity": "base_quantity",
}
LAYOUTS: dict[str, Mapping[str, str | None]] = {"SAP": SAP, "Odoo": ODOO, "ERPNext": ERPNEXT}
CONTINUING_LAYOUTS = ("Odoo", "ERPNext")  # they give the parent on its first line only
# The rules in a plan's ERP parameters: the column that each one's value gives, and its unit.
RULES = {
    "fixed lot": ("current_lot", None),
    "days of supply": ("current_interval", "day"),
    "periods of supply": ("current_interval", None),
}
