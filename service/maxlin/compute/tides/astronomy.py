"""Where the moon and the sun stand, and what the moon's 18.6-year cycle does to each kind of wave.

Times are days since 1970, in UTC. Angles are in radians. The formulas are those of the equilibrium tide.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from maxlin.compute.numerics.arrays import Floats

Complexes = NDArray[np.complex128]
Modulation = Literal["none", "Mm", "Mf", "O1", "K1", "J1", "OO1", "M2", "K2", "L2", "ETA2", "M3"]
"""Waves whose factor in the nodal cycle is the same, named by the largest of them."""

NODAL_DAYS = 6798.38
"""The moon's orbit turns once in so many days, or 18.6 years."""

_NOON_2000 = 10957.5
_CENTURY_DAYS = 36525
_LONGITUDES = np.radians([218.3165, 280.4661, 83.3535, 125.0445, 282.9384])
_RATES = np.radians([481267.8813, 36000.7698, 4069.0137, -1934.1363, 1.7195]) / _CENTURY_DAYS
"""The mean longitudes of the moon, the sun, the moon's perigee, its node and the sun's perigee at that noon,
and their changes in a day."""
_OBLIQUITY = np.radians(23.452)
_INCLINATION = np.radians(5.145)
"""That of the equator, and that of the moon's orbit, to the ecliptic."""
_SOLAR_K1 = 0.3347
_SOLAR_K2 = 0.0727
"""The sun's parts of these two waves, in the units of the moon's. They have no nodal cycle."""
_CYCLE = np.linspace(0, 2 * np.pi, 36, endpoint=False)
"""Even steps through a cycle, over which a mean is exact to the last digit."""

ARGUMENT_RATES = np.array([2 * np.pi + _RATES[1] - _RATES[0], *_RATES[[0, 1, 2, 4]]])
"""The changes of `arguments` in a day."""


def arguments(times: Floats) -> Floats:
    """Doodson's angles, [angle][time]: lunar time, and the longitudes of moon, sun and their perigees."""
    moon, sun, perigee, _, solar_perigee = _longitudes(times)
    lunar_time = 2 * np.pi * (times % 1) + sun - moon
    return np.array([lunar_time, moon, sun, perigee, solar_perigee])


def modulations(times: Floats) -> dict[Modulation, Complexes]:
    """Each kind's nodal factor at the times, as f · exp(iu). Its mean over the cycle is 1."""
    _, _, perigee, node, _ = _longitudes(times)
    return {kind: factor / _MEANS[kind] for kind, factor in _unscaled(node, perigee).items()}


def _longitudes(times: Floats) -> Floats:
    return np.asarray(_LONGITUDES[:, None] + np.outer(_RATES, times - _NOON_2000))


def _unscaled(node: Floats, perigee: Floats) -> dict[Modulation, Complexes]:
    """The factors follow the tilt of the moon's orbit to the equator, and the point where the two cross."""
    mean_cosine = np.cos(_OBLIQUITY) * np.cos(_INCLINATION)
    tilt = np.arccos(mean_cosine - np.sin(_OBLIQUITY) * np.sin(_INCLINATION) * np.cos(node))
    sine = np.sin(tilt)
    on_equator = np.arcsin(np.sin(_INCLINATION) * np.sin(node) / sine)
    to_node = np.arctan2(
        np.sin(_OBLIQUITY) * np.sin(node) / sine,
        np.cos(node) * np.cos(on_equator) + np.sin(node) * np.sin(on_equator) * np.cos(_OBLIQUITY),
    )
    equator = np.exp(-1j * on_equator)
    orbit = np.exp(1j * (node - to_node))
    semidiurnal = np.cos(tilt / 2) ** 4 * (orbit * equator) ** 2
    declinational = np.sin(2 * tilt) * equator
    return {
        "none": np.ones(len(node), complex),
        "Mm": 2 / 3 - sine**2 + 0j,
        "Mf": (sine / orbit) ** 2,
        "O1": sine * np.cos(tilt / 2) ** 2 * orbit**2 * equator,
        "K1": declinational + _SOLAR_K1,
        "J1": declinational,
        "OO1": sine * np.sin(tilt / 2) ** 2 / orbit**2 * equator,
        "M2": semidiurnal,
        "K2": (sine * equator) ** 2 + _SOLAR_K2,
        "L2": semidiurnal * (1 - 6 * (np.tan(tilt / 2) * np.exp(1j * perigee) / orbit) ** 2),
        "ETA2": (sine * equator) ** 2,
        "M3": np.cos(tilt / 2) ** 6 * (orbit * equator) ** 3,
    }


_MEANS = {
    kind: float(factor.real.mean())
    for kind, factor in _unscaled(np.repeat(_CYCLE, len(_CYCLE)), np.tile(_CYCLE, len(_CYCLE))).items()
}
