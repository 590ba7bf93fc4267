"""The two decision-support tools, as ipywidgets, and the server that shows them in a browser."""

from ilcore._moved import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
