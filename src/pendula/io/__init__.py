"""Files to values, with a note for every repair; results to files.

The index is `__init__.pyi`. Names load at first use, so that work which only reads need not load xarray.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
