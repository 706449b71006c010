"""The parts of a model document that describe raw readings."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from maxlin.compute.forecast import situation
from maxlin.compute.forecast.blend import Blend
from maxlin.compute.forecast.corrections import LevelErrors, SituationCalibration
from maxlin.compute.forecast.memory import TIME_SCALES, Memory
from maxlin.compute.forecast.regression_views import REGRESSIONS, RegressionView
from maxlin.compute.forecast.view import View
from maxlin.compute.margins.between_stations import KrigedClimate
from maxlin.compute.margins.series import KNOT_SCORES, RAREST_LOW, SeriesMargins
from maxlin.compute.margins.uncertainty import Uncertainty
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import ANNUAL_TERMS, DIURNAL_TERMS, SEASONS
from maxlin.compute.numerics.sparse_gaussian import SparseGaussian
from maxlin.compute.numerics.universal_kriging import Surface
from maxlin.compute.validation.checks import Repeats
from maxlin.schemas.arrays import Matrix, Numbers, Vector
from maxlin.schemas.base import NotNegative, Schema, described, in_field, mistake
from maxlin.schemas.blend import FieldSpec
from maxlin.schemas.margins import (
    Covariates,
    MarginsBase,
    Parameter,
    Shape,
    SurfaceSpec,
    TrendSpec,
    UncertaintySpec,
    per_station,
    terrain_of,
)

Shares = Annotated[Floats, Numbers((2,), least=0, most=1, rule="between 0 and 1")]
Chances = Annotated[Floats, Numbers((1,), least=0, most=0.9999, rule="0 or more, and under 1")]
Effects = Annotated[Floats, Numbers((2,), least=-20, most=20, rule="between −20 and 20")]

_CYCLES = (
    "[station][term]: a constant, an offset for an unknown time, 3 annual waves, and perhaps 12 daily terms."
)


def _sized(spec: Schema, name: str, *shape: int) -> Floats:
    """A field's array, which must have this shape."""
    array: Floats = getattr(spec, name)
    if array.shape != shape:
        sizes = " by ".join(map(str, shape))
        raise mistake(
            "wrong_length", f"This should hold {sizes} numbers. Send the model as it was fitted.", name
        )
    return array


class ClimateKriging(Schema):
    """How the margins pass to places without a gauge."""

    surface: SurfaceSpec = Field(description="The covariance by which every coefficient is kriged.")
    covariates: Covariates | None = described(
        "Values at the stations.", {"elevation": [410, 980]}, default=None
    )
    powers: list[Annotated[float, Field(ge=0, le=1)]] = described(
        "Each covariate's Box–Cox power.", [1], default_factory=list
    )
    distances: list[NotNegative] = described(
        "The distance that one transformed unit of each counts as.", [0.02], default_factory=list
    )

    def build(self, points: Floats) -> KrigedClimate:
        terrain = terrain_of(self.covariates, self.powers, len(points))
        if len(self.distances) != len(self.powers):
            raise mistake("wrong_length", "Give one distance for each covariate.", "distances")
        terrain = replace(terrain, distances=np.array(self.distances))
        return KrigedClimate(points, Surface(**self.surface.model_dump() | {"logarithmic": False}), terrain)


class SeriesLaw(MarginsBase):
    """Raw readings over their whole range, by season and time of day. /v1/fit makes these margins."""

    family: Literal["series"] = described("The family's name.", "series")
    logarithmic: bool = Field(
        description="Whether readings are never negative, and the bulk is of their logarithm."
    )
    log_offset: NotNegative | None = Field(
        None, description="For minima that vary by ratios: all else describes −log(reading + this)."
    )
    level: Matrix = Field(description="The bulk's mean. " + _CYCLES)
    log_spread: Matrix = Field(description="The logarithm of its mean absolute deviation, in the same terms.")
    dry_logit: Matrix | None = Field(None, description="The log odds of a reading of 0, in the same terms.")
    knots: Matrix = Field(
        description="[station][knot]: 8 standardised quantiles for each season, and for the year."
    )
    log_tail_scale: Parameter = Field(
        description="Of the Pareto tail, over the last knot's height above the median."
    )
    shape: Shape = Field(description="Of the Pareto tail; above 0 is heavy.")
    extremal_index: Annotated[float, Field(ge=1e-6, le=1)] = Field(
        description="Storms per reading over a high level."
    )
    months: list[Annotated[int, Field(ge=1, le=12)]] = Field(
        min_length=1, max_length=12, description="Those that the history covers."
    )
    between: ClimateKriging
    uncertainty: UncertaintySpec = Field(description="Of the mean level, the tail's log scale and its shape.")
    trend: TrendSpec | None = None

    def build(self, points: Floats, pareto: bool, sign: float) -> SeriesMargins:
        count = len(points)
        terms = DIURNAL_TERMS if self.level.shape[1] > ANNUAL_TERMS else ANNUAL_TERMS
        level, spread = (_sized(self, name, count, terms) for name in ("level", "log_spread"))
        dry = 0 * level if self.dry_logit is None else _sized(self, "dry_logit", count, terms)
        knots = _sized(self, "knots", count, (SEASONS + 1) * len(KNOT_SCORES))
        tail = np.broadcast_to(
            per_station({"log_tail_scale": self.log_tail_scale, "shape": self.shape}, count), (2, count)
        )
        with in_field("between"):
            between = self.between.build(points)
        with in_field("trend"):
            slope = per_station({"slope": self.trend.slope if self.trend else 0}, count)
            trend = self.trend.build() if self.trend else None
        rows = np.concatenate(
            [level.T, spread.T, dry.T, knots.T, tail, sign * np.broadcast_to(slope, (1, count))]
        )
        return SeriesMargins(
            False,
            rows,
            between,
            self.logarithmic,
            self.logarithmic and self.dry_logit is not None,
            terms,
            None if self.log_offset is None else RAREST_LOW,
            trend=trend,
        )

    @property
    def covariate_values(self) -> dict[str, Floats]:
        return self.between.covariates or {}

    def errors(self, count: int) -> Uncertainty | None:
        with in_field("uncertainty"):
            return self.uncertainty.build(count)


class RegressionSpec(Schema):
    """The stations' joint normal law on one scale: each is regressed on a few others, its parents."""

    field: FieldSpec = Field(description="The field by which a place without a gauge is kriged.")
    means: Vector
    parents: Matrix = Field(description="[station][parent]: indices of stations.")
    coefficients: Matrix = Field(description="[station][parent], for each of the 4 seasons in turn.")
    deviations: Annotated[Floats, Numbers((2,), least=1e-12, rule="over 0")] = Field(
        description="[station][season]: of the regression's error."
    )
    memory: Shares = Field(description="[station][time scale]: the shares of that error which persist.")
    persistence: Chances = Field(description="Each station's correlation with its own last reading.")

    def build(self, kind: type[RegressionView], between: KrigedClimate, step: float | None) -> RegressionView:
        count = len(between.stations)
        width = min(self.parents.shape[1], 100)
        parents = _sized(self, "parents", count, width)
        if not np.isin(parents, np.arange(count)).all():
            raise mistake("out_of_range", f"Give indices of stations, from 0 to {count - 1}.", "parents")
        coefficients = _sized(self, "coefficients", count, SEASONS * width).reshape(count, SEASONS, width)
        deviations = _sized(self, "deviations", count, SEASONS).T
        law = SparseGaussian(
            _sized(self, "means", count), parents.astype(np.intp), coefficients.transpose(1, 0, 2), deviations
        )
        shares = _sized(self, "memory", count, len(TIME_SCALES))
        persistence = _sized(self, "persistence", count)
        return kind(
            law,
            self.field.build(),
            between.terrain,
            None if step is None else Memory(shares, persistence, step),
        )


class SeriesBlendSpec(Schema):
    """What the fit learned about forecasting raw readings at this network."""

    rate: Annotated[float, Field(ge=1e-9, lt=1)] = Field(
        description="The share of the readings that the Pareto process describes."
    )
    knots: Vector = Field(
        description="Rising normal scores of the nearest readings, which say how extreme an event is."
    )
    weights: Shares = Field(
        description="[view][knot], for the Pareto process, the copula and the linear view."
    )
    copula: RegressionSpec
    linear: RegressionSpec
    gauged: Effects = Field(
        description="The calibration at a station: [knot or feature][shift and 4 stretches]."
    )
    ungauged: Effects = Field(description="The same at any other place.")
    repeats: Chances = Field(description="Each station's chance of giving the same reading again.")

    def build(self, process: View, margins: SeriesMargins, step: float | None) -> Blend:
        """With the `step` in days, the regression views also draw on the readings before and after a gap."""
        assert isinstance(margins.between, KrigedClimate)
        knots = len(self.knots)
        views = [process]
        for kind in REGRESSIONS:
            with in_field(kind.name):
                views.append(getattr(self, kind.name).build(kind, margins.between, step))
        weights = _sized(self, "weights", len(views), min(knots, 100))
        if weights.sum(axis=0).min() < 1e-9 or (np.diff(self.knots) <= 0).any():
            raise mistake("out_of_range", "Give rising knots, each with a positive weight.", "weights")
        _sized(self, "repeats", len(margins.between.stations))
        effects = (_sized(self, name, knots + situation.FEATURES, 5) for name in ("gauged", "ungauged"))
        calibration = SituationCalibration(self.knots, self.copula.field.build(), *effects)
        corrections = LevelErrors(margins.logarithmic), calibration
        return Blend(views, weights / weights.sum(axis=0), corrections, margins.floor, knots=self.knots)

    def sound_sensor(self, step: float) -> Repeats:
        """What the checks expect from one reading to the next, `step` days later."""
        return Repeats(self.repeats, self.copula.memory @ np.exp(-1 / TIME_SCALES), step)
