"""A normal law for all stations together, in which each pair has a correlation of its own.

Each station is regressed on a few earlier ones, its parents (Vecchia, 1988). That takes a fixed number of
figures for each station, and gives a valid precision matrix whatever their values.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maxlin.compute.numerics.arrays import Floats, Ints, blocks, groups

_JITTER = 1e-10
"""The share added to the diagonal, which keeps the matrix positive definite."""
_SPARSE = 0.05
"""Under this share of entries, a sparse product is quicker than a dense one."""


class _Rows(NamedTuple):
    """Rows with equally many silent stations, and the law of those given the others."""

    rows: Ints
    silent: Ints
    """The silent stations, [row][silent]."""
    links: sparse.csr_array
    precision: Floats
    """Both are their rows of the precision matrix; this one as [row][silent][station]."""
    mean: Floats
    covariance: Floats
    gradient: Floats
    """The precision matrix times the centred values, with `mean` at the silent stations."""

    def lost(self) -> Floats:
        """What each station's precision lacks for want of the silent ones, [row][station]."""
        if len(self.rows) == 1 and self.links.nnz < _SPARSE * self.precision.size:
            return np.asarray(self.links.multiply(self.covariance[0] @ self.links).sum(axis=0))[None]
        return np.asarray((self.precision * (self.covariance @ self.precision)).sum(axis=1))


@dataclass(frozen=True, eq=False)
class SparseGaussian:
    """Methods take values [row][station], with NaN for silent stations, and `seasons` [season][row], the
    weights with which the seasons' precision matrices are averaged."""

    means: Floats
    parents: Ints
    """Each station's parents, [station][parent]. Unused places have the coefficient 0."""
    coefficients: Floats
    """The regression on the parents, [season][station][parent]."""
    deviations: Floats
    """The standard deviation of what it leaves, [season][station]."""

    def _roots(self) -> Iterator[sparse.csr_array]:
        """For each season, the matrix that turns centred values into independent standard errors."""
        count = len(self.means)
        cells = np.repeat(np.arange(count), self.parents.shape[1]), self.parents.ravel()
        for coefficients, deviations in zip(self.coefficients, self.deviations, strict=True):
            regression = sparse.csr_array((coefficients.ravel(), cells), (count, count))
            yield sparse.csr_array(
                sparse.diags_array(1 / deviations) @ (sparse.eye_array(count) - regression)
            )

    @cached_property
    def _precisions(self) -> list[sparse.csr_array]:
        """The inverse covariance in each season."""
        products = (root.T @ root for root in self._roots())
        return [sparse.csr_array(one + sparse.diags_array(_JITTER * one.diagonal())) for one in products]

    @cached_property
    def _stacked(self) -> sparse.csr_array:
        """Their rows, [season and station][station]."""
        return sparse.csr_array(sparse.vstack(self._precisions))

    @cached_property
    def _diagonals(self) -> Floats:
        return np.array([precision.diagonal() for precision in self._precisions])

    def covariances(self) -> Floats:
        """[season][station][station]."""
        factors = np.linalg.inv([root.toarray() for root in self._roots()])
        return np.asarray(factors @ factors.transpose(0, 2, 1))

    def least_variance(self, seasons: Floats) -> Floats:
        """The variance of each station given all the others, [row][station]."""
        return np.asarray(1 / (seasons.T @ self._diagonals))

    def leave_one_out(self, values: Floats, seasons: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each station given the others that report, both [row][station]."""
        mean = np.empty(values.shape)
        variance = self.least_variance(seasons)
        for part in self._by_silent(values, seasons):
            rows = part.rows
            silent = (part.rows[:, None], part.silent)
            variance[rows] = 1 / np.maximum(1 / variance[rows] - part.lost(), 1e-12)
            mean[rows] = values[rows] - part.gradient * variance[rows]
            mean[silent] = self.means[part.silent] + part.mean
            variance[silent] = np.einsum("rii->ri", part.covariance)
        return mean, variance

    def expected_products(self, values: Floats, seasons: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The E step for missing data: the centred values with the gaps' means, and for each season the
        sum over the rows of `weights` × season × the expected outer product."""
        count = len(self.means)
        filled = values - self.means
        products = np.zeros((len(seasons), count * count))
        for part in self._by_silent(values, seasons):
            filled[part.rows[:, None], part.silent] = part.mean
            cells = (part.silent[:, :, None] * count + part.silent[:, None]).ravel()
            for total, shares in zip(products, (seasons * weights)[:, part.rows], strict=True):
                np.add.at(total, cells, (part.covariance * shares[:, None, None]).ravel())
        seen = np.array([(filled.T * shares) @ filled for shares in seasons * weights])
        return filled, seen + products.reshape(seen.shape)

    def _by_silent(self, values: Floats, seasons: Floats) -> Iterator[_Rows]:
        gaps = np.isnan(values)
        count = len(self.means)
        centred = np.nan_to_num(values - self.means)
        gradients = sum(
            weights[:, None] * (centred @ one) for weights, one in zip(seasons, self._precisions, strict=True)
        )
        for size, members in groups(gaps.sum(axis=1)):
            for rows in (members[part] for part in blocks(len(members), (size + 1) * count, 2**18)):
                silent = np.nonzero(gaps[rows])[1].reshape(len(rows), size)
                gradient = gradients[rows]
                links = self._links(silent, seasons.T[rows])
                precision = links.toarray().reshape(len(rows), size, count)
                covariance = np.linalg.inv(np.take_along_axis(precision, silent[:, None], axis=2))
                mean = -(covariance @ np.take_along_axis(gradient, silent, axis=1)[:, :, None])[:, :, 0]
                gradient += (mean[:, None] @ precision)[:, 0]
                yield _Rows(rows, silent, links, precision, mean, covariance, gradient)

    def _links(self, silent: Ints, weights: Floats) -> sparse.csr_array:
        """The precision matrix's rows for stations [row][silent], under the seasons' weights
        [row][season]."""
        rows, size = silent.shape
        cells, seasons = np.nonzero(np.repeat(weights, size, axis=0))
        columns = seasons * len(self.means) + silent.ravel()[cells]
        shape = rows * size, self._stacked.shape[0]
        mixer = sparse.csr_array((weights[cells // max(size, 1), seasons], (cells, columns)), shape)
        return sparse.csr_array(mixer @ self._stacked)
