"""The families that can be fitted: their free parameters, and their terms in the pairwise likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from maxlin.compute.dnorms.brown_resnick import BrownResnickNorm, SmithNorm
from maxlin.compute.dnorms.extremal_t import ExtremalTNorm
from maxlin.compute.dnorms.gaussian import GaussianFamily
from maxlin.compute.fitting.pairwise_likelihood import SeveralTerms, Terms
from maxlin.compute.numerics import orthants
from maxlin.compute.numerics.arrays import Floats, Ints


class Free(NamedTuple):
    """A parameter on the scale on which it is optimised."""

    start: float
    low: float
    high: float


def husler_reiss_terms(
    step: float, gamma: Floats, pair: Ints, d: Floats
) -> list[tuple[Floats, Floats, Floats]]:
    """As `Candidate.terms`."""
    a = np.sqrt(2 * gamma)[pair]
    first = d / a + a / 2
    second = a - first
    height = orthants.density(first, None)
    p1 = special.ndtr(first)
    p2 = special.ndtr(second)
    mixed = height / a
    if not step:
        return [(p1, p2, mixed)]
    # Far out, the density stops falling. The slopes must agree with that, or the optimiser never settles.
    rises = [
        step / 2 * other * (own * own < 2 * orthants.DEEPEST)
        for own, other in ((first, second), (second, first))
    ]
    moved = p1 + height * rises[0], p2 + orthants.density(second, None) * rises[1]
    return [(p1, p2, mixed), (*moved, mixed * (1 - step / 2 - first * rises[0]))]


def logistic_terms(power: Floats, pair: Ints, d: Floats) -> tuple[Floats, Floats, Floats]:
    k = power[pair]
    p1, p2 = (np.exp((1 - 1 / k) * special.log_expit(sign * k * d)) for sign in (1, -1))
    return p1, p2, (k - 1) * p1 * special.expit(-k * d)


def negative_logistic_terms(theta: Floats, pair: Ints, d: Floats) -> tuple[Floats, Floats, Floats]:
    k = theta[pair]
    log1, log2 = ((1 + 1 / k) * special.log_expit(-sign * k * d) for sign in (1, -1))
    return -np.expm1(log1), -np.expm1(log2), (1 + k) * np.exp(log1) * special.expit(k * d)


@dataclass(frozen=True)
class Candidate(ABC):
    """Parameters are set at a typical distance, where the data fix them best."""

    distance: float
    gamma: float
    """A first guess of Brown–Resnick's variogram there."""
    axes: int
    nugget: float | None

    shapes_terms: ClassVar[int | None] = None
    """The parameter, if any, that enters the terms other than through the kernel."""

    @abstractmethod
    def free(self) -> list[Free]: ...

    @abstractmethod
    def parameters(self, free: Floats) -> dict[str, Any]:
        """The family's parameters as the model document names them."""

    @abstractmethod
    def family(self, free: Floats) -> GaussianFamily: ...

    def terms(self, free: Floats, step: float) -> SeveralTerms:
        """The terms and, unless `step` is 0, also those of a kernel whose logarithm is larger by that little.

        The latter follow from derivatives, since the distribution functions take most of a fit's time.
        """
        return partial(husler_reiss_terms, step)

    def _power_law(self, most_nugget: float) -> list[Free]:
        free = [Free(np.log(self.gamma), -14, 9), Free(1.0, 0.05, 2)]
        return free if self.nugget is not None else [*free, Free(min(self.gamma, 1) / 50, 0, most_nugget)]

    def _power_law_parameters(self, free: Floats, log_height: float) -> dict[str, Any]:
        reach = self.distance * np.exp(np.clip(-log_height / free[1], -80, 80))
        nugget = float(free[2]) if self.nugget is None else self.nugget
        return {"range": float(reach), "smooth": float(free[1]), "nugget": nugget}


class BrownResnickCandidate(Candidate):
    def free(self) -> list[Free]:
        return self._power_law(most_nugget=50)

    def parameters(self, free: Floats) -> dict[str, Any]:
        return self._power_law_parameters(free, free[0])

    def family(self, free: Floats) -> GaussianFamily:
        return BrownResnickNorm(**self.parameters(free))


class ExtremalTCandidate(Candidate):
    """Brown–Resnick's γ is about ν (1 − ρ), so that product is optimised in place of the range."""

    shapes_terms = -1

    def free(self) -> list[Free]:
        return [*self._power_law(most_nugget=0.95), Free(np.log(4), 0, np.log(60))]

    def parameters(self, free: Floats) -> dict[str, Any]:
        return {"dof": float(np.exp(free[-1])), **self._power_law_parameters(free, free[0] - free[-1])}

    def family(self, free: Floats) -> GaussianFamily:
        return ExtremalTNorm(**self.parameters(free))

    def terms(self, free: Floats, step: float) -> SeveralTerms:
        dof = float(np.exp(free[-1]))

        def terms(gap: Floats, pair: Ints, d: Floats) -> list[tuple[Floats, Floats, Floats]]:
            stretch = np.sqrt((dof + 1) / (gap * (2 - gap)))[pair]
            rho = (1 - gap)[pair]
            ratio = np.exp(d / dof)
            first = (ratio - rho) * stretch
            second = (1 / ratio - rho) * stretch
            height = orthants.density(first, dof + 1)
            p1 = orthants.cdf(first, dof + 1)
            p2 = orthants.cdf(second, dof + 1)
            mixed = height * ratio * stretch / dof
            if not step:
                return [(p1, p2, mixed)]
            shift = (step * gap)[pair] * stretch
            shrink = (step * (1 - gap) / (2 - gap))[pair]
            rise = shift - shrink * first
            moved = p1 + height * rise, p2 + orthants.density(second, dof + 1) * (shift - shrink * second)
            return [
                (p1, p2, mixed),
                (*moved, mixed * (1 - shrink - (dof + 2) * first * rise / (dof + 1 + first**2))),
            ]

        return terms


class SmithCandidate(Candidate):
    """Σ by its Cholesky factor: the logarithms of the diagonal, then each row over its diagonal."""

    def free(self) -> list[Free]:
        size = Free(-np.log(2 * self.gamma) / 2, -8, 8)
        return [size] * self.axes + [Free(0, -10, 10)] * (self.axes * (self.axes - 1) // 2)

    def parameters(self, free: Floats) -> dict[str, Any]:
        lower = np.eye(self.axes)
        lower[np.tril_indices(self.axes, -1)] = free[self.axes :]
        lower *= self.distance * np.exp(free[: self.axes, None])
        return {"covariance": (lower @ lower.T).tolist()}

    def family(self, free: Floats) -> GaussianFamily:
        return SmithNorm(tuple(map(tuple, self.parameters(free)["covariance"])))


SPATIAL: dict[str, type[Candidate]] = {
    "brown_resnick": BrownResnickCandidate,
    "extremal_t": ExtremalTCandidate,
    "smith": SmithCandidate,
}


class SegmentCandidate(NamedTuple):
    """A bivariate family with one parameter, which is `least` plus a positive number."""

    parameter: str
    least: float
    terms: Terms


BY_SEGMENT = {
    "husler_reiss": SegmentCandidate("a", 0, lambda a, pair, d: husler_reiss_terms(0, a * a / 2, pair, d)[0]),
    "logistic": SegmentCandidate("lambda", 1, logistic_terms),
    "negative_logistic": SegmentCandidate("theta", 0, negative_logistic_terms),
}
