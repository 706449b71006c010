"""Margins: the law of the readings at each station, and how it passes to other places."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from maxlin.compute.margins import between_stations, laws
from maxlin.compute.margins.uncertainty import Uncertainty
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.universal_kriging import Surface
from maxlin.schemas.arrays import Numbers, Vector
from maxlin.schemas.base import (
    LARGEST,
    Name,
    NotNegative,
    Positive,
    Schema,
    Share,
    described,
    in_field,
    mistake,
)
from maxlin.schemas.dnorms import Smooth

Parameter = Annotated[Floats, Numbers((0, 1))]
Scale = Annotated[Floats, Numbers((0, 1), least=1 / LARGEST, rule="greater than 0")]
Shape = Annotated[Floats, Numbers((0, 1), least=-10, most=10, rule="between −10 and 10")]
Error = Annotated[Floats, Numbers((0, 1), least=0, rule="0 or more")]
Covariates = Annotated[dict[Name, Vector], Field(max_length=20)]

_EACH = " One number, or one for each station."
_SHAPE = "Above 0 is the heavy tail, the opposite of scipy.stats.genextreme." + _EACH


def per_station(given: dict[str, Any], count: int) -> Floats:
    """[parameter][station] from numbers and lists; one column if all are numbers."""
    width = 1
    for name, values in given.items():
        if getattr(values, "ndim", 0):
            if len(values) != count:
                detail = f"There are {len(values)} numbers. Give one for each of the {count} stations."
                raise mistake("wrong_length", detail, name)
            width = count
    table = np.empty((len(given), width))
    for row, values in enumerate(given.values()):
        table[row] = values
    return table


class SurfaceSpec(Schema):
    """The covariance sill · exp(−(h / range)^smooth) + local_sill · exp(−h / local_range)."""

    sill: Positive = described("The variance of the regional part.", 0.5)
    range: Positive = described("Its range.", 300)
    smooth: Smooth = described("Its exponent.", 1.2)
    local_sill: NotNegative = described("The variance of what each site has of its own.", 0.02)
    local_range: Positive = described("Its range.", 10)
    logarithmic: bool = described("Whether the logarithm is kriged.", False, default=False)


class KrigingSpec(Schema):
    """Location and scale between the stations by universal kriging."""

    name: Literal["kriging"] = described("The method.", "kriging")
    location: SurfaceSpec = Field(description="The surface of the location, or of a GPD's threshold.")
    scale: SurfaceSpec = Field(description="The surface of the scale; it must be logarithmic.")
    covariates: Covariates | None = described(
        "Values at the stations. Requests then give the same for their places.",
        {"elevation": [410, 980, 655]},
        default=None,
    )

    def build(self, parameters: Floats, points: Floats) -> between_stations.KrigedParameters:
        if not self.scale.logarithmic:
            raise mistake(
                "out_of_range", "Make this true, so that the scale stays positive.", "scale", "logarithmic"
            )
        if self.location.logarithmic and parameters[laws.LOCATION].min() <= 0:
            raise mistake(
                "out_of_range", "Not every location is positive. Make this false.", "location", "logarithmic"
            )
        with in_field("covariates"):
            covariates = per_station(self.covariates, len(points)).T if self.covariates else None
        location, scale = (Surface(**spec.model_dump()) for spec in (self.location, self.scale))
        return between_stations.KrigedParameters(points, location, scale, covariates)


class UncertaintySpec(Schema):
    """Standard errors of the stations' parameters."""

    location: Error = described("Of the location or threshold." + _EACH, 0.02)
    log_scale: Error = described("Of the scale's logarithm." + _EACH, 0.1)
    shape: Error = described("Of the shape." + _EACH, 0.03)
    neighbour_share: Share = described(
        "At a place without a gauge, the weight of the neighbours' own locations against the kriged one.",
        0.5,
        default=0.0,
    )

    def build(self, count: int) -> Uncertainty:
        errors = per_station(
            {name: getattr(self, name) for name in ("location", "log_scale", "shape")}, count
        )
        return Uncertainty(np.broadcast_to(errors, (3, count)), self.neighbour_share)


class MarginsBase(Schema):
    def build(self, points: Floats, pareto: bool) -> laws.Margins:
        return laws.Margins(pareto, np.array([[-1.0], [1.0], [-1.0]]))

    def impossible(self, readings: Floats) -> tuple[Any, str]:
        """The readings that these margins rule out, and the remedy."""
        return np.False_, ""

    @property
    def covariate_values(self) -> dict[str, Floats]:
        return {}

    def errors(self, count: int) -> Uncertainty | None:
        return None


class Standard(MarginsBase):
    """The paper's scale: log F(x) for a max-stable process, and F(x) − 1 for a Pareto one."""

    family: Literal["standard"] = described("The family's name.", "standard")

    def impossible(self, readings: Floats) -> tuple[Any, str]:
        return readings > 0, (
            "Standard margins hold values of 0 or less. For readings in your own units, set model.margins "
            "(gev, for example), or let /v1/fit make the model."
        )


class UnitFrechet(MarginsBase):
    """F(x) = exp(−1/x)."""

    family: Literal["unit_frechet"] = described("The family's name.", "unit_frechet")

    def build(self, points: Floats, pareto: bool) -> laws.Margins:
        return laws.GevMargins(pareto, np.ones((3, 1)))

    def impossible(self, readings: Floats) -> tuple[Any, str]:
        return readings <= 0, "Unit Fréchet margins hold positive values only. Check model.margins."


class Parametric(MarginsBase):
    between: KrigingSpec | None = Field(
        None, description="Without it, parameters are linear on a line and go by inverse distance in a field."
    )
    uncertainty: UncertaintySpec | None = Field(None, description="Carried into forecasts and return levels.")

    def _build(
        self, kind: type[laws.Margins], given: dict[str, Any], points: Floats, pareto: bool
    ) -> laws.Margins:
        parameters = per_station(given, len(points))
        if self.between is not None:
            with in_field("between"):
                parameters = np.broadcast_to(parameters, (len(parameters), len(points)))
                return kind(pareto, parameters, self.between.build(parameters, points))
        if parameters.shape[1] == 1:
            return kind(pareto, parameters)
        if points.shape[1] == 1:
            return kind(pareto, parameters, between_stations.LinearParameters(points))
        return kind(pareto, parameters, between_stations.InverseDistanceParameters(points))

    @property
    def covariate_values(self) -> dict[str, Floats]:
        return (self.between and self.between.covariates) or {}

    def errors(self, count: int) -> Uncertainty | None:
        with in_field("uncertainty"):
            return None if self.uncertainty is None else self.uncertainty.build(count)


class Gumbel(Parametric):
    """F(x) = exp(−exp(−(x − location) / scale))."""

    family: Literal["gumbel"] = described("The family's name.", "gumbel")
    location: Parameter = described("0 unless given." + _EACH, 0, default_factory=lambda: np.array(0.0))
    scale: Scale = described("1 unless given." + _EACH, 1, default_factory=lambda: np.array(1.0))

    def build(self, points: Floats, pareto: bool) -> laws.Margins:
        given = {"location": self.location, "scale": self.scale, "shape": 0}
        return self._build(laws.GevMargins, given, points, pareto)


class Gev(Parametric):
    """The generalized extreme value law, for maxima over blocks such as years."""

    family: Literal["gev"] = described("The family's name.", "gev")
    location: Parameter = described("In the readings' units." + _EACH, [1.4, 1.6, 2.0])
    scale: Scale = described("In the readings' units." + _EACH, 0.15)
    shape: Shape = described(_SHAPE, 0.1)

    def build(self, points: Floats, pareto: bool) -> laws.Margins:
        given = {"location": self.location, "scale": self.scale, "shape": self.shape}
        return self._build(laws.GevMargins, given, points, pareto)


class Gpd(Parametric):
    """The generalized Pareto law over a threshold. Readings under it are censored."""

    family: Literal["gpd"] = described("The family's name.", "gpd")
    threshold: Parameter = described("In the readings' units." + _EACH, 30)
    scale: Scale = described("In the readings' units." + _EACH, 9)
    shape: Shape = described(_SHAPE, 0.1)
    rate: Annotated[Floats, Numbers((0, 1), least=1e-12, most=1, rule="above 0 and at most 1")] = described(
        "The probability of a reading over the threshold." + _EACH, 0.05
    )

    def build(self, points: Floats, pareto: bool) -> laws.Margins:
        given = {"threshold": self.threshold, "scale": self.scale, "shape": self.shape, "rate": self.rate}
        return self._build(laws.GpdMargins, given, points, pareto)
