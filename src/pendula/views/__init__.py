"""Results to figures and pages. Computes nothing.

The index is `__init__.pyi`. Names load at first use, so that the page of a fit need not load the forecaster.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
