"""The exact face search, for both losses. See docs/face-search.md.

Numba checks only a function's own file for changes: after editing one file here, touch those that import it.
"""
