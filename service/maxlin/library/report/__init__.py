"""The report of a fit: what it says, and how that is set on pages."""
