"""Draws of max-stable and Pareto processes, on the standard scale."""
