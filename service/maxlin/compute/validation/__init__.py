"""Forecasts scored against readings that they were not given."""
