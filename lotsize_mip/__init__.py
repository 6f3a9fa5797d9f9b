"""Proven optimal lot sizes for a multi-stage product or a whole plant.

Start with `read_problem` and `solve`:

    >>> import lotsize_mip as ls
    >>> result = ls.solve(ls.read_problem("instances/series_3.csv"))
    >>> result.lots
    {'F3': 50.0, 'F2': 100.0, 'F1': 300.0}

The public names are listed once, in `__init__.pyi`. They load on first use, which keeps the command
quick to start and keeps Pyomo and the plotting library out of programs that do not need them.
"""

import lazy_loader

from lotsize_mip.core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
