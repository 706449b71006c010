"""Each family's terms in the density of a pair of stations, as `pairwise_likelihood.Terms` defines them.

Functions with a `step` return a list: the terms and, unless `step` is 0, also those of a kernel whose
logarithm is larger by that little. The latter follow from derivatives, since the distribution functions take
most of a fit's time.
"""

from typing import TypeAlias

import numpy as np
from scipy import special

from maxlin.compute.numerics import orthants
from maxlin.compute.numerics.arrays import Floats, Ints

PairTerms: TypeAlias = tuple[Floats, Floats, Floats]
"""P₁, P₂ and ∂P₁/∂d for each observation."""


def husler_reiss_terms(step: float, gamma: Floats, pair: Ints, d: Floats) -> list[PairTerms]:
    """The terms of Brown–Resnick's and Smith's pairs, whose kernel is the variogram γ."""
    a = np.sqrt(2 * gamma)[pair]
    first = d / a + a / 2
    second = a - first
    height = orthants.density(first, None)
    p1 = special.ndtr(first)
    p2 = special.ndtr(second)
    mixed = height / a
    if not step:
        return [(p1, p2, mixed)]
    rise = _normal_rise(step, first, second)
    moved_p1 = p1 + height * rise
    moved_p2 = p2 + orthants.density(second, None) * _normal_rise(step, second, first)
    return [(p1, p2, mixed), (moved_p1, moved_p2, mixed * (1 - step / 2 - first * rise))]


def _normal_rise(step: float, own: Floats, other: Floats) -> Floats:
    """By how much one of Hüsler–Reiss's two normal scores rises as log γ does by `step`."""
    # Far out, the density stops falling. The slopes must agree with that, or the optimiser never settles.
    rise = step / 2 * other
    rise[own * own >= 2 * orthants.DEEPEST] = 0
    return rise


def extremal_t_terms(dof: float, step: float, gap: Floats, pair: Ints, d: Floats) -> list[PairTerms]:
    """The terms of an extremal t pair, whose kernel is the gap 1 − ρ."""
    stretch = np.sqrt((dof + 1) / (gap * (2 - gap)))[pair]
    rho = (1 - gap)[pair]
    ratio = np.exp(d / dof)
    first = (ratio - rho) * stretch
    second = (1 / ratio - rho) * stretch
    height = orthants.density(first, dof + 1)
    terms = orthants.cdf(first, dof + 1), orthants.cdf(second, dof + 1), height * ratio * stretch / dof
    if not step:
        return [terms]
    # A larger gap lowers ρ, which shifts both scores, and shrinks the stretch by a share.
    shift = (step * gap)[pair] * stretch
    shrink = (step * (1 - gap) / (2 - gap))[pair]
    return [terms, _moved_student_terms(terms, dof, (first, second), height, shift, shrink)]


def _moved_student_terms(
    terms: PairTerms, dof: float, scores: tuple[Floats, Floats], height: Floats, shift: Floats, shrink: Floats
) -> PairTerms:
    """The terms, to first order, once the scores shift and shrink. `height` is the first one's density."""
    p1, p2, mixed = terms
    first, second = scores
    rise = shift - shrink * first
    return (
        p1 + height * rise,
        p2 + orthants.density(second, dof + 1) * (shift - shrink * second),
        mixed * (1 - shrink - (dof + 2) * first * rise / (dof + 1 + first**2)),
    )


def husler_reiss_segment_terms(a: Floats, pair: Ints, d: Floats) -> PairTerms:
    """The terms of a Hüsler–Reiss pair by its own parameter a = √(2γ)."""
    return husler_reiss_terms(0, a * a / 2, pair, d)[0]


def logistic_terms(power: Floats, pair: Ints, d: Floats) -> PairTerms:
    k = power[pair]
    p1 = np.exp((1 - 1 / k) * special.log_expit(k * d))
    p2 = np.exp((1 - 1 / k) * special.log_expit(-k * d))
    return p1, p2, (k - 1) * p1 * special.expit(-k * d)


def negative_logistic_terms(theta: Floats, pair: Ints, d: Floats) -> PairTerms:
    k = theta[pair]
    log1 = (1 + 1 / k) * special.log_expit(-k * d)
    log2 = (1 + 1 / k) * special.log_expit(k * d)
    return -np.expm1(log1), -np.expm1(log2), (1 + k) * np.exp(log1) * special.expit(k * d)
