"""Projections, subspaces and cones whose work grows with the nonzeros of their rows."""
