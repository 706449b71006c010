"""The waves of which a tide is made, by their usual names, and their values at any time.

The annual waves Sa and Ssa are not among them, since the margins follow the season already.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.tides.astronomy import ARGUMENT_RATES, Complexes, Modulation, arguments, modulations


class Astronomical(NamedTuple):
    """A wave that the moon and the sun raise directly."""

    multiples: tuple[int, int, int, int, int]
    """Of Doodson's angles."""
    quarter_turns: int
    """What convention adds to its phase, so that its equilibrium amplitude is positive."""
    modulation: Modulation
    equilibrium: float = 0.0
    """Its amplitude in the tide-raising potential; 0 where that says little of its size in the sea."""


ASTRONOMICAL = {
    "M2": Astronomical((2, 0, 0, 0, 0), 0, "M2", 0.908),
    "K1": Astronomical((1, 1, 0, 0, 0), 1, "K1", 0.531),
    "S2": Astronomical((2, 2, -2, 0, 0), 0, "none", 0.423),
    "O1": Astronomical((1, -1, 0, 0, 0), -1, "O1", 0.377),
    "N2": Astronomical((2, -1, 0, 1, 0), 0, "M2", 0.174),
    "P1": Astronomical((1, 1, -2, 0, 0), -1, "none", 0.176),
    "K2": Astronomical((2, 2, 0, 0, 0), 0, "K2", 0.115),
    "Q1": Astronomical((1, -2, 0, 1, 0), -1, "O1", 0.072),
    "MU2": Astronomical((2, -2, 2, 0, 0), 0, "M2"),
    "NU2": Astronomical((2, -1, 2, -1, 0), 0, "M2", 0.033),
    "L2": Astronomical((2, 1, 0, -1, 0), 2, "L2"),
    "T2": Astronomical((2, 2, -3, 0, 1), 0, "none", 0.025),
    "2N2": Astronomical((2, -2, 0, 2, 0), 0, "M2"),
    "J1": Astronomical((1, 2, 0, -1, 0), 1, "J1", 0.030),
    "NO1": Astronomical((1, 0, 0, 1, 0), 1, "J1", 0.030),
    "OO1": Astronomical((1, 3, 0, 0, 0), 1, "OO1", 0.016),
    "RHO1": Astronomical((1, -2, 2, -1, 0), -1, "O1", 0.014),
    "SIG1": Astronomical((1, -3, 2, 0, 0), -1, "O1"),
    "PI1": Astronomical((1, 1, -3, 0, 1), -1, "none", 0.010),
    "2Q1": Astronomical((1, -3, 0, 2, 0), -1, "O1"),
    "PHI1": Astronomical((1, 1, 2, 0, 0), 1, "none", 0.008),
    "EPS2": Astronomical((2, -3, 2, 1, 0), 0, "M2"),
    "LDA2": Astronomical((2, 1, -2, 1, 0), 2, "M2"),
    "ETA2": Astronomical((2, 3, 0, -1, 0), 0, "ETA2"),
    "M3": Astronomical((3, 0, 0, 0, 0), 2, "M3"),
    "MF": Astronomical((0, 2, 0, 0, 0), 0, "Mf"),
    "MM": Astronomical((0, 1, 0, -1, 0), 0, "Mm"),
    # The weather raises these three: the day's own cycle, and the change of M2 with the season.
    "S1": Astronomical((1, 1, -1, 0, 0), 2, "none"),
    "MA2": Astronomical((2, 0, -1, 0, 0), 0, "M2"),
    "MB2": Astronomical((2, 0, 1, 0, 0), 0, "M2"),
}
"""By falling size."""

COMPOUND = {
    "M4": "M2 M2",
    "MS4": "M2 S2",
    "MN4": "M2 N2",
    "M6": "M2 M2 M2",
    "2MS6": "M2 M2 S2",
    "2MN6": "M2 M2 N2",
    "M8": "M2 M2 M2 M2",
    "3MS8": "M2 M2 M2 S2",
    "MK3": "M2 K1",
    "MO3": "M2 O1",
    "MSF": "S2 -M2",
    "2MN2": "M2 M2 -N2",
    "2SM2": "S2 S2 -M2",
    "MSN2": "M2 S2 -N2",
    "MK4": "M2 K2",
    "S4": "S2 S2",
    "3MS4": "M2 M2 M2 -S2",
    "3MN4": "M2 M2 M2 -N2",
    "2MK6": "M2 M2 K2",
    "MSN6": "M2 S2 N2",
    "2SM6": "S2 S2 M2",
    "3MN8": "M2 M2 M2 N2",
    "2MSN8": "M2 M2 S2 N2",
    "2(MS)8": "M2 M2 S2 S2",
    "M10": "M2 M2 M2 M2 M2",
    "4MS10": "M2 M2 M2 M2 S2",
    "SO1": "S2 -O1",
    "MP1": "M2 -P1",
    "3M2S2": "M2 M2 M2 -S2 -S2",
    "MNUS2": "M2 NU2 -S2",
    "MSK2": "M2 S2 -K2",
    "MKS2": "M2 K2 -S2",
    "SKM2": "S2 K2 -M2",
    "2MK2": "M2 M2 -K2",
    "MNK2": "M2 N2 -K2",
    "SO3": "S2 O1",
    "SK3": "S2 K1",
    "NO3": "N2 O1",
    "N4": "N2 N2",
    "SN4": "S2 N2",
    "SK4": "S2 K2",
    "MNU4": "M2 NU2",
    "MT4": "M2 T2",
    "MA4": "M2 MA2",
    "MB4": "M2 MB2",
    "ML4": "M2 L2",
    "2MNS4": "M2 M2 N2 -S2",
    "2MSN4": "M2 M2 S2 -N2",
    "2MSK4": "M2 M2 S2 -K2",
    "2MKS4": "M2 M2 K2 -S2",
    "3MK4": "M2 M2 M2 -K2",
    "2MK5": "M2 M2 K1",
    "2MO5": "M2 M2 O1",
    "MSK5": "M2 S2 K1",
    "MSO5": "M2 S2 O1",
    "2NM6": "N2 N2 M2",
    "2MNU6": "M2 M2 NU2",
    "MSK6": "M2 S2 K2",
    "MNK6": "M2 N2 K2",
    "4MS6": "M2 M2 M2 M2 -S2",
    "4MN6": "M2 M2 M2 M2 -N2",
    "3MNS6": "M2 M2 M2 N2 -S2",
    "3MSN6": "M2 M2 M2 S2 -N2",
    "2MT6": "M2 M2 T2",
    "MA6": "M2 M2 MA2",
    "MB6": "M2 M2 MB2",
    "3MK7": "M2 M2 M2 K1",
    "3MO7": "M2 M2 M2 O1",
    "3MK8": "M2 M2 M2 K2",
    "2(MN)8": "M2 M2 N2 N2",
    "3MNU8": "M2 M2 M2 NU2",
    "2MSK8": "M2 M2 S2 K2",
    "5MN8": "M2 M2 M2 M2 M2 -N2",
    "5MS8": "M2 M2 M2 M2 M2 -S2",
    "4MSN8": "M2 M2 M2 M2 S2 -N2",
    "4MN10": "M2 M2 M2 M2 N2",
    "3MSN10": "M2 M2 M2 S2 N2",
    "3M2S10": "M2 M2 M2 S2 S2",
    "4MK10": "M2 M2 M2 M2 K2",
    "5MS12": "M2 M2 M2 M2 M2 S2",
}
"""The waves that shallow water makes, each with those whose product it is. A minus takes the conjugate."""

_LEADING = 8
"""So many of the astronomical waves come before all compound ones, and as many of those before the rest."""
NAMES = tuple(
    dict.fromkeys([*list(ASTRONOMICAL)[:_LEADING], *list(COMPOUND)[:_LEADING], *ASTRONOMICAL, *COMPOUND])
)
"""Of two waves that a record cannot tell apart, it gets the earlier."""


def _factors(name: str) -> list[tuple[str, int]]:
    """The astronomical waves of which one is made, each with its sign."""
    return [(word.lstrip("-"), -1 if word[0] == "-" else 1) for word in COMPOUND.get(name, name).split()]


def speeds(names: Sequence[str]) -> Floats:
    """In radians a day."""
    simple = {name: float(ARGUMENT_RATES @ wave.multiples) for name, wave in ASTRONOMICAL.items()}
    return np.array([sum(sign * simple[part] for part, sign in _factors(name)) for name in names])


def phasors(names: Sequence[str], times: Floats) -> Complexes:
    """Each wave's f · exp(i (V + u)) at known times, [wave][time]."""
    angles = arguments(times)
    nodal = modulations(times)
    simple = {}
    for part in {part for name in names for part, _ in _factors(name)}:
        wave = ASTRONOMICAL[part]
        phases = np.array(wave.multiples) @ angles + wave.quarter_turns * np.pi / 2
        simple[part] = nodal[wave.modulation] * np.exp(1j * phases)
    found = np.ones((len(names), len(times)), complex)
    for product, name in zip(found, names, strict=True):
        for part, sign in _factors(name):
            product *= simple[part] if sign > 0 else simple[part].conj()
    return found


def basis(names: Sequence[str], times: Floats) -> Floats:
    """The cosines and then the sines, [term][time].

    A wave with the amplitude A and the Greenwich phase lag g has the coefficients A cos g and A sin g.
    """
    waves = phasors(names, times)
    return np.concatenate([waves.real, waves.imag])


TIDE_DAYS = float(2 * np.pi / speeds(["M2"])[0])
"""From one high water of M2 to the next: 12.42 hours."""
