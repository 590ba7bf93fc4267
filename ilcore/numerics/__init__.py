"""Cones, small linear programs and projections. They know nothing of inverse problems."""
