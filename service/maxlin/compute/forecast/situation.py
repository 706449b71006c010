"""What the nearest readings say about the event at a place, apart from its value: how extreme, how patchy."""

import numpy as np

from maxlin.compute.forecast.evidence import Evidence
from maxlin.compute.forecast.view import Targets
from maxlin.compute.margins.series import SeriesMargins
from maxlin.compute.numerics.arrays import Floats, distinct_rows
from maxlin.compute.numerics.cycles import DIURNAL_TERMS, harmonics
from maxlin.compute.numerics.geometry import distances_within
from maxlin.compute.numerics.local_kriging import GaussianField

NEIGHBOURS = 6
FEATURES = 8


def _nearest(values: Floats, targets: Targets) -> tuple[Floats, Floats]:
    """The nearest values and their weights, [neighbour][case]. The weights sum to 1, or to 0 without any."""
    near = np.ascontiguousarray(targets.near[:, :NEIGHBOURS].T)
    weights = (near >= 0) / np.sqrt(1 + np.arange(len(near)))[:, None]
    weights /= np.maximum(weights.sum(axis=0), 1)
    return np.where(near >= 0, values[targets.cases.rows, near], 0), weights


def extremeness(evidence: Evidence, targets: Targets) -> Floats:
    """The mean normal score of the nearest readings."""
    scores, weights = _nearest(evidence.scores, targets)
    return np.asarray((scores * weights).sum(axis=0))


def features(evidence: Evidence, targets: Targets, field: GaussianField) -> Floats:
    """Figures of about unit size on which a forecast's errors may depend, [feature][case].

    They are the logarithm of the nearest readings' variance over what `field` expects, on two scales; their
    skewness; the share of them that are dry; and the cosine and sine of the season and of the time of day.
    """
    scores, weights = _nearest(evidence.scores, targets)
    first, back = distinct_rows(targets.near[:, :NEIGHBOURS])
    apart = distances_within(evidence.network.points[targets.near[first, :NEIGHBOURS]])
    expected = np.einsum("ic,cij,jc->c", weights[:, first], 1 - field.correlation(apart), weights[:, first])
    expected = expected[back] + 1e-9
    rows = []
    for values in (scores, _nearest(evidence.reduced, targets)[0]):
        departures = values - (values * weights).sum(axis=0)
        variance = (weights * departures**2).sum(axis=0) + 1e-9
        rows.append(np.log(np.minimum(variance / expected, 30) + 0.05) / 2)
    skewness = (weights * departures * departures**2).sum(axis=0) / (variance + 0.05 * expected) ** 1.5
    margins = evidence.network.margins
    assert isinstance(margins, SeriesMargins)
    dry = ((_nearest(evidence.readings, targets)[0] <= 0) * weights).sum(axis=0) * margins.has_atom
    cycles = harmonics(evidence.times[targets.cases.rows], DIURNAL_TERMS)
    return np.array([*rows, skewness, dry, *cycles[2:4], *cycles[8:10] * (margins.terms == DIURNAL_TERMS)])
