"""The operations in process, for notebooks and scripts. The command shares its files and its plots."""
