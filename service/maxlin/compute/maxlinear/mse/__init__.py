"""The mean squared error of the max-linear value, on the standard scale."""
