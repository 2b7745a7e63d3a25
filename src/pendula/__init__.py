"""Epidemics in regions tied together by commuters.

`__init__.pyi` lists the public API; everything else is private. Names load at first use, so that the
command line starts quickly.
"""

import lazy_loader

from pendula._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
