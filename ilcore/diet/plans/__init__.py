"""Regimens, and the path of diets that takes a client to one."""
