"""The law of the value at a place, given the readings at the stations."""
