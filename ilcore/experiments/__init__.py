"""The paper's numerical experiments: instances, measurements and the sweep."""

from ilcore._moved import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
