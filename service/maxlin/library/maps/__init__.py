"""Many maps: one forecast in chunks, as a lazy dataset or as a Zarr store."""
