"""The notebooks' machinery: parameters, output folders, the manifest, and running them."""

from ilcore._moved import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
