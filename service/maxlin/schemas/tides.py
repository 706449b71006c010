"""The part of a model document that holds the tide."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from maxlin.compute.margins.carried_tide import CarriedTide
from maxlin.compute.margins.series import KNOT_ROWS, Climate, SeriesMargins
from maxlin.compute.margins.tidal import HIGH_WATER_ROWS, TidalMargins
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.cycles import ANNUAL_TERMS
from maxlin.compute.tides.constituents import NAMES
from maxlin.compute.tides.tide import Tide
from maxlin.errors import listed
from maxlin.schemas.arrays import Matrix, Numbers, Vector
from maxlin.schemas.base import Name, Schema, in_field, mistake
from maxlin.schemas.margins import Shape, SurfaceSpec, per_station, sized

Datums = Annotated[Floats, Numbers((1,), nulls=True)]
DATUMS_HELP = (
    "For tide gauges: the height of each one's zero over a common datum, in the readings' unit. Readings and "
    "answers at a gauge keep its own zero, and answers between the gauges are over the common datum."
)


class SkewSurgeSpec(Schema):
    """The law of a tide's highest reading less its predicted high water. The fields are those of the
    margins."""

    level: Matrix
    log_spread: Matrix
    knots: Matrix
    log_tail_scale: Vector
    shape: Shape
    extremal_index: Annotated[float, Field(ge=1e-6, le=1)] = Field(
        description="Storms per tide over a high level."
    )

    by_station = ("level", "log_spread", "knots", "log_tail_scale")

    def build(self, count: int) -> Floats:
        """The parameters of its margins, which have no dry readings, and no storms or slope of their own."""
        level, spread = (sized(self, name, count, ANNUAL_TERMS).T for name in ("level", "log_spread"))
        knots = sized(self, "knots", count, KNOT_ROWS).T
        tail = per_station(
            {"log_tail_scale": sized(self, "log_tail_scale", count), "shape": self.shape}, count
        )
        zeros = np.zeros((1, count))
        return np.concatenate([level, spread, np.zeros_like(level), knots, zeros, tail, zeros])

    @classmethod
    def fields_of(cls, parameters: Floats) -> dict[str, Floats]:
        """Those of `by_station`, from such parameters."""
        climate = Climate.of(parameters, ANNUAL_TERMS)
        fields = {name: getattr(climate, name).T for name in cls.by_station}
        return fields | {"log_tail_scale": climate.log_tail_scale[0]}


class TideSpec(Schema):
    """The astronomical tide. With it, the other fields of the margins describe the surge."""

    constituents: list[Name] = Field(max_length=len(NAMES), description="The waves' usual names, such as M2.")
    amplitudes: Matrix = Field(description="[station][constituent], for the mean of the nodal cycle.")
    phases: Matrix = Field(description="[station][constituent]: Greenwich phase lags in degrees, for UTC.")
    means: Vector = Field(description="Each gauge's mean level over its own zero.")
    datums: Vector | None = Field(
        None, description="Each gauge's zero over the common datum, if the fit had any."
    )
    high_waters: Matrix = Field(
        description="[station][month and class]: 10 heights over the mean level for each month. For minima, "
        "the depths of the low waters."
    )
    skew_surge: SkewSurgeSpec
    mean_surface: SurfaceSpec = Field(description="The covariance by which the mean level is kriged.")
    wave_surface: SurfaceSpec = Field(description="The same for the waves and the high waters.")

    by_station = ("amplitudes", "phases", "means", "datums", "high_waters")

    def build(self, surge: SeriesMargins, points: Floats, sign: float) -> TidalMargins:
        """The margins of the water levels times `sign`, from those of their surge."""
        count = len(points)
        names = self._names()
        amplitudes, phases = (sized(self, name, count, len(names)).T for name in ("amplitudes", "phases"))
        constants = np.asarray(sign * amplitudes * np.exp(1j * np.radians(phases)), complex)
        tide = Tide.of(names, sign * sized(self, "means", count), constants)
        with in_field("skew_surge"):
            skew_surge = self.skew_surge.build(count)
        margins = TidalMargins.of(
            surge, tide, sized(self, "high_waters", count, HIGH_WATER_ROWS).T, skew_surge
        )
        datums = np.zeros(count) if self.datums is None else sign * sized(self, "datums", count)
        of_mean = self.mean_surface.build_plain()
        of_waves = self.wave_surface.build_plain()
        between = CarriedTide(points, surge.carrier, of_mean, of_waves, datums, surge.terms, len(names))
        return replace(margins, between=between)

    def _names(self) -> tuple[str, ...]:
        if unknown := sorted(set(self.constituents) - set(NAMES)):
            detail = f"This release does not know {listed(unknown)}. Send the model as it was fitted."
            raise mistake("unknown_constituent", detail, "constituents")
        if "M2" not in self.constituents:
            raise mistake(
                "incomplete_model", "A tide needs M2. Send the model as it was fitted.", "constituents"
            )
        return tuple(self.constituents)

    @staticmethod
    def fields_of(margins: TidalMargins, parameters: Floats, sign: float) -> dict[str, Any]:
        """Those of `by_station` but the datums, from parameters [parameter][place] of such margins."""
        rows = margins.rows(parameters)
        constants = sign * margins.tide_of(parameters).constants.T
        return {
            "amplitudes": np.abs(constants),
            "phases": np.degrees(np.angle(constants)) % 360,
            "means": sign * rows.mean[0],
            "high_waters": rows.high_waters.T,
        }
