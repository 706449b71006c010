"""From a history, [time][station], to a model."""
