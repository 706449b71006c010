"""Normal and Student distribution functions in one and two dimensions, for whole arrays at once."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from maxlin.compute.numerics.arrays import Floats, groups
from maxlin.compute.numerics.quadrature import gauss_legendre

_NODES, _WEIGHTS = gauss_legendre(10)
_PLACKETT_REACH = (0.4, 0.65, 0.85)
_PLACKETT_RULES = [gauss_legendre(count) for count in (4, 6, 10)]
"""Each rule is good to 1e-10 up to its correlation."""
_PANEL = 1.25
_LAST_PANEL = 24


def normal2(h: Floats, k: Floats, correlation: Floats) -> Floats:
    """P(X ≤ h, Y ≤ k) for standard normal X and Y; right for correlations of ±1 too."""
    shape = np.broadcast_shapes(h.shape, k.shape, correlation.shape)
    if correlation.size != shape[-1] or correlation.shape[-1] != shape[-1]:
        return _by_wedges(h, k, correlation, special.ndtr, special.owens_t)
    rho, result = correlation.ravel(), np.empty(shape)
    h, k = np.broadcast_to(h, shape), np.broadcast_to(k, shape)
    for kind, columns in groups(np.searchsorted(_PLACKETT_REACH, np.abs(rho))):
        x, y = h.take(columns, axis=-1), k.take(columns, axis=-1)
        if kind < len(_PLACKETT_RULES):
            result[..., columns] = _by_plackett(x, y, rho[columns], *_PLACKETT_RULES[kind])
        else:
            result[..., columns] = _by_wedges(x, y, rho[columns], special.ndtr, special.owens_t)
    return result


def _by_plackett(h: Floats, k: Floats, rho: Floats, nodes: Floats, weights: Floats) -> Floats:
    """Φ(h)Φ(k) plus the density's integral over the correlation: faster than Owen's T away from ±1."""
    angle, product, squares = np.arcsin(rho), h * k, (h * h + k * k) / 2
    total = np.zeros(h.shape)
    for sine, weight in zip(np.sin(nodes[:, None] * angle), weights, strict=True):
        term = product * sine
        term -= squares
        term *= 1 / (1 - sine * sine)
        np.exp(np.maximum(term, -100, out=term), out=term)
        term *= weight
        total += term
    return special.ndtr(h) * special.ndtr(k) + total * (angle / (2 * np.pi))


def cdf(x: Floats, dof: float | None) -> Floats:
    """Student's distribution function; the normal one without `dof`."""
    return special.ndtr(x) if dof is None else tabulated_student(dof)(x)


def density(x: Floats, dof: float | None) -> Floats:
    if dof is None:
        return np.exp(np.maximum(-0.5 * x * x, -600)) * 0.3989422804014327
    return np.exp(student_log_density(x, dof))


def student2(h: Floats, k: Floats, correlation: Floats, dof: float) -> Floats:
    """The same for Student's law, with any real number of degrees of freedom."""
    return _by_wedges(h, k, correlation, tabulated_student(dof), partial(_student_wedge, dof))


def _by_wedges(
    h: Floats,
    k: Floats,
    correlation: Floats,
    margin: Callable[[Floats], Floats],
    wedge: Callable[[Floats, Floats], Floats],
) -> Floats:
    """Owen's decomposition of a quadrant into wedges, which holds for every spherical law."""
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    rho = np.clip(correlation, -1, 1)
    deviation = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)
    wedges = wedge(h, (k - rho * h) / (h * deviation)) + wedge(k, (h - rho * k) / (k * deviation))
    return np.asarray(np.clip((margin(h) + margin(k) - ((h < 0) != (k < 0))) / 2 - wedges, 0, 1))


def _student_wedge(dof: float, h: Floats, slope: Floats) -> Floats:
    """Owen's T for Student's law: ∫ (1 + h² cosh²v / ν)^(−ν/2) / cosh v dv / 2π up to asinh(slope).

    The integrand is analytic in a strip and falls at least like exp(−v), so short panels suffice.
    """
    squares = np.broadcast_to(h * h / dof, slope.shape).ravel()
    end = np.abs(np.arcsinh(slope)).ravel()
    total = np.zeros(end.shape)
    active = np.arange(len(end))
    for start in _PANEL * np.arange(_LAST_PANEL):
        width = np.minimum(end[active] - start, _PANEL)
        cosh = np.cosh(start + _NODES[:, None] * width)
        heights = np.exp(-dof / 2 * np.log1p(squares[active] * cosh * cosh)) / cosh
        total[active] += width * (_WEIGHTS[:, None] * heights).sum(axis=0)
        active = active[(end[active] > start + _PANEL) & (heights[-1] > 1e-14)]
        if not len(active):
            break
    return np.copysign(total.reshape(slope.shape), slope) / (2 * np.pi)


@lru_cache(maxsize=16)
def tabulated_student(dof: float) -> Callable[[Floats], Floats]:
    """Student's distribution function to 1e-10, ten times faster than SciPy's.

    It is a cubic Hermite table of the logarithm over asinh(x).
    """
    step, reach = 1 / 128, 24
    nodes = np.arange(-reach, reach + step, step)
    x = np.sinh(nodes)
    logs = np.log(np.maximum(special.stdtr(dof, x), 1e-300))
    slopes = step * np.cosh(nodes) * np.exp(student_log_density(x, dof) - logs) * (logs > -690)
    rise = np.diff(logs)
    square, cube = 3 * rise - 2 * slopes[:-1] - slopes[1:], slopes[:-1] + slopes[1:] - 2 * rise

    def look_up(at: Floats) -> Floats:
        position = np.fmin(np.fmax((np.arcsinh(at) + reach) / step, 0), len(rise) - 1e-9)
        cell = position.astype(np.intp)
        t = position - cell
        return np.asarray(np.exp(logs[cell] + t * (slopes[cell] + t * (square[cell] + t * cube[cell]))))

    return look_up


def student_log_density(x: Floats, dof: float) -> Floats:
    constant = float(special.betaln(dof / 2, 0.5) + np.log(dof) / 2)
    return -(dof + 1) / 2 * np.log1p(x * x / dof) - constant
