"""Evidence that only a tide gives. It is known to the minute, so a wrong clock or level shows within
hours."""

from collections.abc import Iterable, Iterator

import numpy as np

from maxlin.compute.faults.comparison import Claim, Comparison
from maxlin.compute.faults.evidence import misfit
from maxlin.compute.faults.shapes import Diagnosis
from maxlin.compute.margins.tidal import TidalMargins
from maxlin.compute.numerics.arrays import TINY, Floats
from maxlin.compute.tides.constituents import TIDE_DAYS, basis, speeds
from maxlin.compute.tides.tide import Tide

HOUR = 1 / 24
_STORM = 1.5
"""A station's error grows with its witnesses' surge, by √2 at so many spreads."""
_LEADING_WAVES = 24
"""So many waves hold nearly all that a delay changes."""
_MOST_MISFIT = 5.0
"""No reading speaks for a delay by being wrong alone. It must be right once the delay is allowed for."""
_TRIED_DELAYS = np.setdiff1d(np.arange(-372, 373), [0]) / (24 * 60)
"""In days: every minute within half a tide."""
_ROUNDED_WITHIN = TIDE_DAYS / 72
"""A delay within 10 minutes of a whole number of steps counts as that. A surge alone shifts a tide so
much."""
_MOST_POINTS = 500


def departures(seen: Comparison) -> Floats:
    """Each reading's distance from what its tide and its witnesses suggest, in its usual errors."""
    return _errors(seen) / _units(seen)


def delayed_tide(seen: Comparison, delays: Iterable[float]) -> Iterator[Floats]:
    """For each delay in days, the logarithm of how much likelier each reading is if it comes so late."""
    tide = _leading_waves(seen)
    terms = basis(tide.names, seen.times).T.astype(np.float32)
    errors = _errors(seen)
    units = _units(seen)
    on_time = np.minimum(misfit(errors / units), _MOST_MISFIT)
    for delay in delays:
        changes = (tide.delayed(delay).waves - tide.waves) / seen.yardstick.units
        yield on_time - misfit((errors - terms @ changes.astype(np.float32)) / units)


def best_delay(seen: Comparison, claim: Claim) -> tuple[Diagnosis, float]:
    """The delay that explains a spell best, and what it leaves as a share of what an offset leaves."""
    trace = seen.trace(claim.cells, claim.since)
    times, readings, expected = trace[:, :: 1 + trace.shape[1] // _MOST_POINTS]
    errors = readings - expected
    tide = _leading_waves(seen)
    constants = tide.constants[:, claim.cells.station, None]
    turned = constants * np.expm1(1j * np.outer(speeds(tide.names), _TRIED_DELAYS))
    changes = Tide.of(tide.names, np.zeros(len(_TRIED_DELAYS)), turned).heights(times)
    misfits = np.abs(errors[:, None] - changes).sum(axis=0)
    best = np.where(_TRIED_DELAYS * claim.form < 0, np.inf, misfits).argmin()
    left = misfits[best] / (np.abs(errors - np.median(errors)).sum() + TINY) if len(errors) else np.inf
    return _as_diagnosis(float(_TRIED_DELAYS[best]), seen.step), float(left)


def _as_diagnosis(delay: float, step: float) -> Diagnosis:
    steps = abs(delay) / step
    whole = round(steps)
    is_whole = whole > 0 and abs(steps - whole) * step < _ROUNDED_WITHIN
    return Diagnosis("late" if delay > 0 else "early", float(whole) if is_whole else round(steps, 2))


def _errors(seen: Comparison) -> Floats:
    return seen.values - seen.habits.course.at(seen.reference)


def _units(seen: Comparison) -> Floats:
    """The usual errors. What the reference lacks may be a storm or a wild witness, so it counts as one."""
    line = seen.habits.course
    usual = np.hypot(line.noise, line.wander) * np.hypot(1, seen.reference / _STORM)
    return np.asarray(np.hypot(usual, line.slope * seen.unheard))


def _leading_waves(seen: Comparison) -> Tide:
    margins = seen.yardstick.margins
    assert isinstance(margins, TidalMargins)
    tide = margins.tide_of(margins.parameters)
    slopes = np.abs(tide.constants).mean(axis=1) * speeds(tide.names)
    leading = np.argsort(-slopes)[:_LEADING_WAVES]
    return Tide.of(tuple(tide.names[wave] for wave in leading), tide.means, tide.constants[leading])
