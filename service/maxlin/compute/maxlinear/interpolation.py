"""The road of a reading: margins → standard scale → weights → max(value / weight) → margins."""

from dataclasses import dataclass

import numpy as np

from maxlin.compute.margins.laws import Margins, Standardised
from maxlin.compute.maxlinear.evaluation import max_linear
from maxlin.compute.maxlinear.weights import Piece, Weigher
from maxlin.compute.numerics.arrays import Bools, Estimate, Floats, Ints, blocks


@dataclass
class Interpolant:
    """The interpolant's values, and what goes with them. Arrays are [row][place] unless they say so."""

    values: Floats
    outside: Bools
    """Which places lie outside the hull of the stations that report, in some row."""
    unreached: Bools
    """Which places have no weight at all, in some row that has readings."""
    distant: Bools
    """Which places hang on a far vertex, in some row."""
    mse: Estimate | None = None
    rate: Estimate | None = None
    has_own_rate: bool = False
    """Whether the weights' norm can be other than 1."""
    weights: Floats | None = None
    """Every station's weight, [row][place][station]."""
    below_threshold: Bools | None = None

    @classmethod
    def blank(cls, weigher: Weigher, rows: int, with_weights: bool) -> "Interpolant":
        shape = rows, len(weigher.places)
        result = cls(np.empty(shape), *np.zeros((3, shape[1]), bool))
        result.has_own_rate = weigher.divisor is not weigher.dependence
        if result.has_own_rate:
            result.rate = Estimate(np.full(shape, np.nan))
        if weigher.with_mse:
            result.mse = Estimate(np.full(shape, np.nan))
        if with_weights:
            result.weights = np.full((*shape, len(weigher.dependence.points)), np.nan)
        return result

    def record(self, piece: Piece) -> None:
        """Keep all that a piece says beside the values."""
        where = piece.rows, piece.part
        if piece.raw.outside.any():
            self.outside[piece.part] |= piece.raw.outside
        if piece.raw.distant is not None:
            self.distant[piece.part] |= piece.raw.distant & ~np.isnan(piece.weights[0])
        if (weightless := np.isnan(piece.weights[0])).any():
            self.unreached[piece.part] |= weightless & ~piece.raw.outside
        if self.mse is not None and piece.mse is not None:
            self.mse = self.mse.put(where, piece.mse)
        if self.rate is not None or piece.rate.error is not None:
            rate = self.rate or Estimate(np.ones(self.values.shape))
            self.rate = rate.put(where, piece.rate)
        if self.weights is not None:
            dense = np.zeros((piece.weights.shape[1], self.weights.shape[2]))
            np.add.at(dense, (np.arange(len(dense)), piece.raw.stations), piece.weights)
            dense[np.isnan(piece.weights[0])] = np.nan
            self.weights[where] = dense


def interpolate(
    weigher: Weigher,
    margins: Margins,
    parameters: Floats,
    readings: Floats,
    times: Floats,
    standard: Standardised,
    with_weights: bool,
) -> Interpolant:
    """Values at places whose margins have `parameters`, from readings [row][station] on both scales."""
    result = _start(weigher, readings, with_weights)
    if margins.censors:
        result.below_threshold = np.zeros(result.values.shape, bool)
    for piece in weigher.pieces(~np.isnan(readings)):
        result.record(piece)
        at_places = parameters if parameters.shape[1] == 1 else parameters[:, piece.part]
        for some in blocks(len(piece.rows), max(piece.weights.shape[1], readings.shape[1])):
            rows = piece.rows[some] if len(piece.rows) < len(readings) else some
            given = standard if len(readings) == 1 else standard.take(rows)
            values = values_at(
                given,
                piece.raw.stations,
                piece.weights,
                margins,
                margins.when(at_places[:, None], times[rows, None]),
            )
            if result.below_threshold is not None:
                result.below_threshold[rows, piece.part] = np.isnan(values) & ~np.isnan(piece.weights[0])
            if len(piece.on_station):
                _keep_readings(values, piece, readings[rows])
            result.values[rows, piece.part] = values
    return result


def generator_paths(weigher: Weigher, generator: Floats, with_weights: bool = False) -> Interpolant:
    """Paths through a generator's values at the stations, [row][station]."""
    result = _start(weigher, generator, with_weights)
    for piece in weigher.pieces(~np.isnan(generator)):
        result.record(piece)
        paths = max_linear(generator[piece.rows], piece.raw.stations, piece.weights, generator=True)
        result.values[piece.rows, piece.part] = paths
    return result


def describe_weights(weigher: Weigher) -> Interpolant:
    """All but the values, for one row in which every station reports."""
    result = Interpolant.blank(weigher, 1, with_weights=False)
    for piece in weigher.pieces(np.ones((1, len(weigher.dependence.points)), bool)):
        result.record(piece)
    return result


def _start(weigher: Weigher, rows: Floats, with_weights: bool) -> Interpolant:
    result = Interpolant.blank(weigher, len(rows), with_weights)
    if (silent := np.isnan(rows)).any():
        result.values[silent.all(axis=1)] = np.nan
    return result


def values_at(
    given: Standardised, stations: Ints, weights: Floats, margins: Margins, parameters: Floats
) -> Floats:
    """The interpolant in the user's units, [row][place], at places whose margins have `parameters`."""
    standard = max_linear(given.values, stations, weights)
    if given.censored is not None:
        # A censored reading lies somewhere under its threshold: a value that it could change is unknown.
        certain = max_linear(np.where(given.censored, -np.inf, given.values), stations, weights)
        standard = np.where(certain >= standard, certain, np.nan)
    values = margins.restore(standard, parameters)
    if given.beyond is not None:
        # What a record has beyond the end point fades with its weight, so the surface passes through it.
        for columns, share in zip(stations, weights / weights.sum(axis=0), strict=True):
            values = values + share * given.beyond.take(columns, axis=1)
    return values


def _keep_readings(values: Floats, piece: Piece, readings: Floats) -> None:
    """A station's own reading comes back at the station, untouched by the margins."""
    places = piece.on_station[piece.weights[:, piece.on_station].max(axis=0) == 1]
    values[:, places] = readings[:, piece.raw.stations[piece.weights[:, places].argmax(axis=0), places]]
