"""`maxlin watch`: readings from a live feed become rows, and rows become events."""
