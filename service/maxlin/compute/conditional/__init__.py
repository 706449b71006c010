"""What a place may have seen, given the readings."""
