"""Inverse Learning: the optimal decision behind noisy observations, and all that explains it.

Names load on first use, so ``import ilcore`` brings in no solver or plotting library.
"""

from ilcore._moved import lazy_names

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
