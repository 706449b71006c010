"""What the families built on a Gaussian process have in common.

Each has a *latent* scale on which its extremal functions are normal or Student vectors, and a
*kernel*: the one number by which it describes a pair of sites.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from maxlin.compute.dnorms.base import DNorm, Draw, Reach
from maxlin.compute.numerics.arrays import TINY, Floats, Ints
from maxlin.compute.numerics.linalg import factor, with_jitter

EXACT_SITES = 3
"""Norms of more sites than this are sampled."""
LEAST_KERNEL = 1e-40
"""Added to a kernel that is a divisor, since it is 0 between a site and itself."""
_FEWEST_IN_BATCH = 512


class BlockLaw(NamedTuple):
    """An extremal function that takes given values at a block of sites, for a stack of cases.

    Elsewhere it is mean + size · G / R on the latent scale. G is normal with the covariance; R is 1,
    or chi distributed with `dof` degrees of freedom.
    """

    log_intensity: Floats
    mean: Floats
    covariance: Floats
    size: Floats
    dof: float | None


class GaussianFamily(DNorm):
    @property
    def reach(self) -> Reach:
        return Reach.SPATIAL

    @property
    def has_density(self) -> bool:
        """Whether one extremal function can pass through any readings at any number of sites."""
        return True

    @property
    def radial_dof(self) -> float | None:
        """Degrees of freedom of the chi variable that `tilt` needs, if it needs one."""
        return None

    @abstractmethod
    def kernel(self, a: Floats, b: Floats) -> Floats:
        """The kernel between sites whose last axis holds the coordinates."""

    @abstractmethod
    def pair_norm(self, x: Floats, y: Floats, kernel: Floats) -> Floats: ...

    @abstractmethod
    def triple_norm(self, x: Floats, kernels: dict[tuple[int, int], Floats]) -> Floats:
        """The norm of three positive terms, given the kernel of each ordered pair."""

    @abstractmethod
    def covariance(self, kernel: Floats) -> Floats:
        """The covariance of the Gaussian process, from kernel matrices."""

    @abstractmethod
    def tilt(self, process: Floats, at_tilted: Floats, kernel: Floats, radius: Floats) -> Floats:
        """Draws of the Gaussian process as latent extremal functions, which are 1 at their own site.

        `at_tilted` is the process at that site and `kernel` the kernel to it.
        """

    @abstractmethod
    def to_latent(self, log_z: Floats) -> Floats:
        """Logarithms of unit Fréchet values, carried to the latent scale."""

    @abstractmethod
    def latent_slope(self, latent: Floats) -> Floats:
        """The derivative of `to_latent`, where it takes these values."""

    @abstractmethod
    def from_latent(self, latent: Floats) -> Floats:
        """Latent values, carried to the unit Fréchet scale."""

    @abstractmethod
    def rescale(self, latent: Floats, log_z: Floats) -> Floats:
        """A latent function multiplied by z on the unit Fréchet scale."""

    @abstractmethod
    def block_law(self, kernel: Floats, latent: Floats) -> BlockLaw:
        """The law given `latent` [case][site] at the first sites of `kernel` [case][site][site].

        The intensity is a density on the latent scale. One kernel may serve all the cases.
        """

    @abstractmethod
    def continuation(self, regression: Floats, kernel: Floats) -> tuple[Floats, Floats]:
        """The weights and the shift that give a function's mean at a last site from its values at the others.

        `regression` [case][site] does that for the Gaussian process, and `kernel` is [case][site][site].
        """

    @abstractmethod
    def quadratic_form(self, kernel: Floats) -> tuple[Floats, Floats]:
        """Θ and b such that, given its radial part s, a function has the log intensity bᵀy − yᵀΘy / 2s²."""

    def kernels_within(self, sites: Floats) -> Floats:
        """The kernel of every pair among sites […][site][axis], as matrices […][site][site]."""
        return self.kernel(sites[..., :, None, :], sites[..., None, :, :])

    def norm(self, x: Floats, sites: Floats) -> Floats:
        if len(x) == 1:
            return np.array(x[0])
        if len(x) == 2:
            return self.pair_norm(x[0], x[1], self.kernel(sites[0], sites[1]))
        kernels = {}
        for i in range(len(x)):
            for j in range(i):
                kernels[i, j] = kernels[j, i] = self.kernel(sites[i], sites[j])
        largest: Floats = x.max(axis=0)
        return largest * self.triple_norm(np.maximum(x / np.maximum(largest, TINY), TINY), kernels)

    def latent_functions(self, kernel: Floats, rng: np.random.Generator) -> Draw:
        """A source of extremal functions on the latent scale, at sites with this kernel matrix."""
        process = GaussianDraws(self.covariance(kernel), rng)

        def draw(tilted: Ints) -> Floats:
            paths = process.take(len(tilted))
            at_tilted = paths[np.arange(len(tilted)), tilted, None]
            dof = self.radial_dof
            radius = np.ones(1) if dof is None else np.sqrt(rng.chisquare(dof, at_tilted.shape))
            return self.tilt(paths, at_tilted, kernel[tilted], radius)

        return draw

    def extremal_functions(self, sites: Floats, rng: np.random.Generator) -> Draw:
        latent = self.latent_functions(self.kernels_within(sites), rng)
        return lambda tilted: self.from_latent(latent(tilted))


class GaussianDraws:
    """Normal vectors, made in batches: many small matrix products would wait on memory."""

    def __init__(self, covariance: Floats, rng: np.random.Generator) -> None:
        self._factor = factor(covariance).T
        self._rng = rng
        self._stock: Floats = np.empty((0, len(covariance)))

    def take(self, count: int) -> Floats:
        if count > len(self._stock):
            self._stock = (
                self._rng.standard_normal((max(count, _FEWEST_IN_BATCH), len(self._factor))) @ self._factor
            )
        taken = self._stock[:count]
        self._stock = self._stock[count:]
        return taken


def condition(covariance: Floats, given: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Centred normal vectors given their first entries, [case][entry].

    Returns the others' mean and covariance, and the quadratic form and log-determinant of the given.
    """
    k = given.shape[1]
    columns = given[:, :, None] if len(covariance) == len(given) else given.T[None]
    solved = np.concatenate([columns, covariance[:, :k, k:]], axis=2)
    if k > 1:
        lower = factor(covariance[:, :k, :k])
        solved = np.linalg.solve(lower, solved)
        log_determinant = 2 * np.linalg.slogdet(lower)[1]
    else:  # LAPACK would take longer to call than the division takes
        variance = with_jitter(covariance[:, :k, :k]).prod(axis=(1, 2))
        solved = solved / np.sqrt(variance)[:, None, None]
        log_determinant = np.log(variance)
    white = solved[:, :, : columns.shape[2]].transpose(0, 2, 1)
    cross = solved[:, :, columns.shape[2] :]
    return (
        (white @ cross).reshape(len(given), -1),
        covariance[:, k:, k:] - cross.transpose(0, 2, 1) @ cross,
        (white**2).sum(axis=2).ravel(),
        log_determinant,
    )
