"""Objectives from situations that change. See docs/learning.md."""
