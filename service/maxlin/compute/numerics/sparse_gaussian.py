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
from maxlin.compute.numerics.linalg import with_jitter


class _Rows(NamedTuple):
    """Rows with equally many silent stations, and the law of those given the others."""

    rows: Ints
    silent: Ints
    """The silent stations, [row][silent]."""
    precision: Floats
    """Their rows of the precision matrix, [row][silent][station]."""
    mean: Floats
    covariance: Floats
    gradient: Floats
    """The precision matrix times the centred values, with `mean` at the silent stations."""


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

    @cached_property
    def _precision(self) -> Floats:
        """The inverse covariance in each season, [station][season][station]."""
        count = len(self.means)
        matrices = []
        cells = np.repeat(np.arange(count), self.parents.shape[1]), self.parents.ravel()
        for coefficients, deviations in zip(self.coefficients, self.deviations, strict=True):
            regression = sparse.csr_array((coefficients.ravel(), cells), (count, count))
            root = sparse.diags_array(1 / deviations) @ (sparse.eye_array(count) - regression)
            matrices.append(with_jitter((root.T @ root).toarray()))
        return np.stack(matrices, axis=1)

    def least_variance(self, seasons: Floats) -> Floats:
        """The variance of each station given all the others, [row][station]."""
        return np.asarray(1 / (seasons.T @ np.einsum("isi->si", self._precision)))

    def leave_one_out(self, values: Floats, seasons: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each station given the others that report, both [row][station]."""
        mean = np.empty(values.shape)
        variance = self.least_variance(seasons)
        for part in self._by_silent(values, seasons):
            rows = part.rows
            silent = (part.rows[:, None], part.silent)
            lost = (part.precision * (part.covariance @ part.precision)).sum(axis=1)
            variance[rows] = 1 / np.maximum(1 / variance[rows] - lost, 1e-12)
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
        for size, members in groups(gaps.sum(axis=1)):
            for rows in (members[part] for part in blocks(len(members), (size + 1) * count, 2**18)):
                silent = np.nonzero(gaps[rows])[1].reshape(len(rows), size)
                weights = seasons.T[rows]
                centred = np.nan_to_num(values[rows] - self.means) @ self._precision.reshape(count, -1)
                gradient = (weights[:, None] @ centred.reshape(len(rows), -1, count))[:, 0]
                precision = (weights[:, None, None] @ self._precision[silent])[:, :, 0]
                covariance = np.linalg.inv(np.take_along_axis(precision, silent[:, None], axis=2))
                mean = -(covariance @ np.take_along_axis(gradient, silent, axis=1)[:, :, None])[:, :, 0]
                yield _Rows(
                    rows, silent, precision, mean, covariance, gradient + (mean[:, None] @ precision)[:, 0]
                )
