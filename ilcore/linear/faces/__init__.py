"""The exact face search, for both losses. See docs/face-search.md."""
