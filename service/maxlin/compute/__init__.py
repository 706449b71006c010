"""The mathematics: arrays in, arrays out. NaN marks a silent station or an undefined result."""
