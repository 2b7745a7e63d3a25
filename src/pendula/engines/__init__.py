"""A state and parameters to later states: ODE, stochastic and agent engines.

The index is `__init__.pyi`. Names load at first use, so that work which runs no engine need not load Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
