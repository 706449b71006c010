"""The max-linear evaluation, for values and for generators."""

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints


def max_linear(values: Floats, stations: Ints, weights: Floats, *, generator: bool = False) -> Floats:
    """max_i η_i / g_i, or max_i g_i Z_i for a generator: [row][station] to [row][place].

    A station of weight 0 drops out, even where its value is 0. NaN weights give NaN.
    """
    result = None
    for columns, weight in zip(stations, weights, strict=True):
        term = values.take(columns, axis=1)
        # At weight 0 a quotient is −∞ or NaN, and fmax passes over both.
        (np.multiply if generator else np.divide)(term, weight, out=term)
        result = term if result is None else np.fmax(result, term, out=result)
    assert result is not None
    return np.asarray(result)
