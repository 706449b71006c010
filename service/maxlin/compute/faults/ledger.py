"""The evidence for faults that is still open after the last row, so that a later search can go on from it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from maxlin.compute.numerics.arrays import Floats, Ints
from maxlin.compute.numerics.bounded_sums import bounded_sums, marked, runs

OPENING = 2
"""The rows of evidence that stand for all the earlier ones."""
TRACE_LENGTH = 24
_LEAST_SURPLUS = 1e-3


class Balance(NamedTuple):
    """Where one suspicion stands. Each part has an entry for each station."""

    sums: Floats
    """The evidence, held between 0 and the proof."""
    surplus: Floats
    """What went beyond the proof. It is over 0 if the proof was reached since the sum was last 0."""
    since: Floats
    """The time at which the sum left 0."""

    @classmethod
    def empty(cls, count: int) -> "Balance":
        return cls(*np.zeros((len(cls._fields), count)))

    def opening(self, proof: float) -> Floats:
        """`OPENING` rows of evidence that lead to this balance."""
        reached = (self.surplus > 0) & (self.sums > 0)
        return np.where(reached, [proof + self.surplus, self.sums - proof], [0 * self.sums, self.sums])


class Ledger(NamedTuple):
    balances: Mapping[str, Balance]
    """By the suspicion's name."""
    traces: Floats
    """Some readings of each station that is under suspicion, from which a fault's shape can be told. It is
    [time, reading, expected reading][TRACE_LENGTH][station], with NaN in unused slots."""

    @classmethod
    def empty(cls, count: int) -> "Ledger":
        return cls({}, np.full((3, TRACE_LENGTH, count), np.nan))


class ProvenStretch(NamedTuple):
    """A stretch with enough evidence, which another fault may yet explain better."""

    station: int
    form: float
    start: int
    """It counts the `OPENING` rows too."""
    since: float
    evidence: Floats

    @property
    def stop(self) -> int:
        return self.start + len(self.evidence)

    def runs_into(self, later: "ProvenStretch") -> bool:
        """Whether the two are one spell."""
        return self.station == later.station and self.form == later.form and self.stop >= later.start


class Account:
    """One suspicion's evidence in some rows, [row][station], added to its balance from before them."""

    def __init__(self, before: Balance, evidence: Floats, times: Floats, proof: float) -> None:
        self._before = before
        self._times = times
        self._proof = proof
        self._evidence = np.empty((OPENING + len(evidence), evidence.shape[1]), np.float32)
        self._evidence[:OPENING] = before.opening(proof)
        np.clip(evidence, -proof, proof, out=self._evidence[OPENING:])
        self._evidence[np.isnan(self._evidence)] = 0
        self._sums = bounded_sums(self._evidence, proof)

    def candidates(self, form: float) -> Iterator[ProvenStretch]:
        """A stretch ends with the last reading that speaks for the fault, unless it goes on to the last
        row."""
        for station in np.flatnonzero(self._sums.max(axis=0) >= np.float32(self._proof)).tolist():
            for start, stop in runs(marked(self._sums[:, station], self._proof)).tolist():
                own = self._evidence[start:stop, station].copy()
                if stop < len(self._sums):
                    own = own[: np.flatnonzero(own > 0).max(initial=0) + 1]
                yield ProvenStretch(station, form, start, float(self._since(start, station)), own)

    def balance(self) -> Balance:
        """After the last row."""
        after = Balance.empty(self._sums.shape[1])
        stations = np.flatnonzero(self._sums[-1] > 0)
        sums = self._sums[:, stations]
        still_open = np.logical_and.accumulate(sums[::-1] > 0)[::-1]
        reached = (still_open & (sums >= np.float32(self._proof))).any(axis=0)
        totals = self._evidence[:, stations].sum(axis=0, where=still_open, dtype=float)
        after.sums[stations] = sums[-1]
        after.surplus[stations] = np.where(reached, np.maximum(totals - sums[-1], _LEAST_SURPLUS), 0)
        after.since[stations] = self._since(still_open.argmax(axis=0), stations)
        return after

    def _since(self, starts: Ints | int, stations: Ints | int) -> Floats:
        own = self._times[np.maximum(starts - OPENING, 0)]
        return np.where(starts < OPENING, self._before.since[stations], own)


def thinned(trace: Floats) -> Floats:
    """At most `TRACE_LENGTH` of a station's points [time, …][point], spread evenly over their times."""
    spread = np.linspace(0, trace.shape[1] - 1, min(trace.shape[1], 2 * TRACE_LENGTH))
    trace = trace[:, spread.round().astype(np.intp)]
    while trace.shape[1] > TRACE_LENGTH:
        most_crowded = 1 + np.argmin(trace[0, 2:] - trace[0, :-2])
        trace = np.delete(trace, most_crowded, axis=1)
    return trace
