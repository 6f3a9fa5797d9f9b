"""Exact packs, where a lot must be whole packs and a whole multiple of each parent's lot.

Then few final lots are any good, and a part's sensible lots lie far apart. `sparse_graphs` lists
just those, and `pack_shortlists` searches one final lot after another.
`advice` tells what rounding up would save.
"""
