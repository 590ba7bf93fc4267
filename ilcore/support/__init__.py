"""Small helpers that every floor shares: argument checks, files, and the cached parallel runner."""
