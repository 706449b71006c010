"""Faults that last: each station is held against its neighbours over time."""
