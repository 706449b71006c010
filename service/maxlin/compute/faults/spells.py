"""The search for spells: stretches in which one station is wrong."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from maxlin.compute.faults.comparison import Cells, Comparison
from maxlin.compute.faults.habits import Habits
from maxlin.compute.faults.kinds import FAULTS, SensorFault, Strictness, Suspicion
from maxlin.compute.faults.shapes import Diagnosis
from maxlin.compute.faults.yardstick import Yardstick
from maxlin.compute.margins.orientation import Orientation
from maxlin.compute.margins.series import SeriesMargins
from maxlin.compute.numerics.arrays import Bools, Floats, mapped
from maxlin.compute.numerics.bounded_sums import bounded_sums, marked, runs
from maxlin.compute.numerics.cycles import ALL_MONTHS

_LEAST_BLAME = 1e-3
_ALMOST = 0.999
"""Allows for the rounding of sums in single precision."""


class Spell(NamedTuple):
    cells: Cells
    diagnosis: Diagnosis
    spoilt: Bools
    useless: Bools
    """These two have an entry for each of its rows, as `SensorFault` explains."""


class _Candidate(NamedTuple):
    """A stretch with enough evidence, which another fault may yet explain better."""

    station: int
    form: float
    start: int
    evidence: Floats

    @property
    def stop(self) -> int:
        return self.start + len(self.evidence)


@dataclass(frozen=True, eq=False)
class SpellFinder:
    """Finds the spells in readings of a network whose sound sensors have these habits."""

    margins: SeriesMargins
    habits: Habits
    step: float
    """In days."""
    orientation: Orientation
    months: tuple[int, ...] = ALL_MONTHS
    """Those that the margins have seen."""

    def find(self, readings: Floats, times: Floats, strictness: Strictness) -> list[Spell]:
        """The spells in readings [row][station] at rising times, by their first row.

        A wrong station makes those that it witnesses look a little wrong too. So after a first search, each
        is judged again without the witnesses that are more to blame than itself.
        """
        yardstick = Yardstick(self.margins, times, self.step, self.months)
        values = yardstick.values(readings)
        seen = Comparison(yardstick, self.habits, readings, values, self.habits.witnesses.reference(values))
        spells = self._search(seen, strictness)
        if spells:
            reference = self.habits.witnesses.reference(values, _blame(seen, spells))
            spells = self._search(replace(seen, reference=reference), strictness)
        return sorted(spells, key=lambda spell: (spell.cells.rows.start, spell.cells.station))

    def _search(self, seen: Comparison, strictness: Strictness) -> list[Spell]:
        def candidates_of(fault: SensorFault) -> list[tuple[SensorFault, _Candidate]]:
            proof = fault.proof + strictness.further_proof
            found = [one for each in fault.suspicions(seen, strictness) for one in _candidates(each, proof)]
            return [(fault, candidate) for candidate in _joined(found)]

        claims = [claim for some in mapped(candidates_of, FAULTS) for claim in some]
        claims.sort(key=lambda claim: (claim[0].plain_to_see, claim[1].evidence.sum()), reverse=True)
        claimed = np.zeros(seen.readings.shape, bool)
        spells = []
        for fault, candidate in claims:
            for cells in _unclaimed(candidate, claimed, fault.proof + strictness.further_proof):
                claimed[cells] = True
                diagnosis = fault.diagnose(seen, cells, candidate.form, self.orientation)
                spells.append(Spell(cells, diagnosis, fault.spoilt(seen, cells), fault.useless(seen, cells)))
        return spells


def cells_of(spells: Iterable[Spell], shape: tuple[int, ...]) -> tuple[Bools, Bools]:
    """The spoilt and the useless readings of some spells, both [row][station]."""
    spoilt, useless = np.zeros((2, *shape), bool)
    for spell in spells:
        spoilt[spell.cells] = spell.spoilt
        useless[spell.cells] = spell.useless
    return spoilt, useless


def _candidates(suspicion: Suspicion, proof: float) -> Iterator[_Candidate]:
    """A stretch ends with the last reading that speaks for the fault, unless it goes on to the last row."""
    evidence = np.clip(suspicion.evidence, -proof, proof, dtype=np.float32)
    evidence[np.isnan(evidence)] = 0
    sums = bounded_sums(evidence, proof)
    for station in np.flatnonzero(sums.max(axis=0) >= np.float32(proof)).tolist():
        for start, stop in runs(marked(sums[:, station], proof)).tolist():
            own = evidence[start:stop, station].copy()
            yield _Candidate(station, suspicion.form, start, own if stop == len(sums) else _trimmed(own))


def _trimmed(evidence: Floats) -> Floats:
    return evidence[: np.flatnonzero(evidence > 0).max(initial=0) + 1]


def _joined(candidates: list[_Candidate]) -> list[_Candidate]:
    """Those of one station and form as one wherever they overlap."""
    joined: list[_Candidate] = []
    for one in sorted(candidates, key=lambda one: one[:3]):
        if not joined or joined[-1][:2] != one[:2] or joined[-1].stop < one.start:
            joined.append(one)
            continue
        last = joined.pop()
        evidence = np.pad(last.evidence, (0, max(one.stop - last.stop, 0)), constant_values=-np.inf)
        overlap = evidence[one.start - last.start : one.stop - last.start]
        np.maximum(overlap, one.evidence, out=overlap)
        joined.append(last._replace(evidence=evidence))
    return joined


def _unclaimed(candidate: _Candidate, claimed: Bools, proof: float) -> Iterator[Cells]:
    """The parts of a candidate that no other spell has, and that have the proof by themselves."""
    for first, stop in runs(~claimed[candidate.start : candidate.stop, candidate.station]).tolist():
        evidence = candidate.evidence[first:stop]
        if evidence.sum() >= _ALMOST * proof:
            start = candidate.start + first + int(np.argmax(evidence > 0))
            yield Cells(slice(start, candidate.start + stop), candidate.station)


def _blame(seen: Comparison, spells: list[Spell]) -> Floats:
    """In each spell its readings' mean distance from what was expected, and 0 elsewhere."""
    blame = np.zeros(seen.values.shape, np.float32)
    distances = np.abs(seen.values - seen.habits.course.at(seen.reference))
    for spell in spells:
        blame[spell.cells] = np.nanmean(np.append(distances[spell.cells], _LEAST_BLAME))
    return blame
