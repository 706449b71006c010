"""Hold-out scores of maxlin beside ordinary methods, on any history."""
