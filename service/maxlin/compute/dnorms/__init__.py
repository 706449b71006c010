"""D-norm families: a small class for each, with the norm and a generator to draw from."""
