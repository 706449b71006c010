"""People's CSV files in; CSV and GeoJSON out."""
