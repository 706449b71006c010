"""Factors of covariance matrices that may be singular, as those of Smith's model are."""

import numpy as np

from maxlin.compute.numerics.arrays import Floats


def with_jitter(covariance: Floats, by: float = 1e-10) -> Floats:
    """A copy whose variances are larger by a share `by`, which makes it positive definite."""
    result = covariance.copy()
    diagonal = np.einsum("...ii->...i", result)
    diagonal += by * np.abs(diagonal) + 1e-200
    return result


def factor(covariance: Floats) -> Floats:
    """F with F Fᵀ = covariance, for one matrix or a stack."""
    try:
        return np.linalg.cholesky(with_jitter(covariance))
    except np.linalg.LinAlgError:
        if covariance.ndim > 2:
            # One awkward matrix must not change the factors of the others.
            return np.stack([factor(matrix) for matrix in covariance])
        values, vectors = np.linalg.eigh(covariance)
        return np.flip(vectors * np.sqrt(np.maximum(values, 0)), axis=1)


def whitening(covariance: Floats) -> Floats:
    """W with W · covariance · Wᵀ = I, for a stack of matrices: the inverse of `factor`."""
    return np.linalg.inv(factor(covariance))
