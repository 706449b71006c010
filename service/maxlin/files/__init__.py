"""People's files in, as tables of readings and places; answers out, as tables and rasters."""
