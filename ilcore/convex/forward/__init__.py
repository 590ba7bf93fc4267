"""Solve the forward problem for given weights, and differentiate its optimum."""
