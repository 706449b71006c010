"""The astronomical tide: its waves, whether readings have one, and the harmonic analysis."""
