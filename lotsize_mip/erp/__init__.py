"""What to enter in an ERP system, and what that saves when demand varies.

The plan assumes steady demand, with every item ordered on fixed dates. An ERP system orders an
item when its stock would run out, on whatever day that is. So this package gives each item one of
three rules whose cost does not depend on the days on which orders fall: a fixed lot, lot for lot,
or a whole number of its parent's lots. The last two are both entered as days of supply.
docs/erp.md explains them.

Quantities here are in each item's own units, and times and rates are in periods. Arrays have one
entry for each item, in the order of `problem.network`. Products are at the top of the bill, and
parts are below them. (`Network` has the paper's words: downstream is towards the products.)

Read the files in this order:

- `rules` holds the rules as the ERP's fields, and what the items' own data allows.
- `pegging` traces each item's orders back to the products that cause them.
- `orders` works out how often each item is ordered, with the help of `coinciding`.
- `figures` turns that into setups, stock and prices, and `safety_stock` adds the safety stock.
- `costing` sums those for any set of rules, and `today` does so for today's rules.
- `choosing` improves all the rules in one round, and `search` repeats that within the limits.
- `steps` groups the changes from today's rules, in an order in which every group pays.
- `advice` joins all of these into the tables and figures of a result, with the words of `notes`.
"""
