"""Exact packs, where a lot must be whole packs and a whole multiple of each parent's lot.

With packs of 25 and a final lot of 600, a part may cover any number of final lots. With a final
lot of 601 it must cover 25 of them. So few final lots are any good, and a part's sensible lots lie
far apart.

`sparse_graphs` lists just those lots for one final lot, and `pack_shortlists` searches one final
lot after another. `advice` tells the user what rounding each run up to whole packs would save.
"""
