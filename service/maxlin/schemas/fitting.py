"""The requests and replies that make a model: /v1/tables and /v1/fit."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from maxlin.compute.numerics.arrays import Floats
from maxlin.schemas.arrays import Figure, Figures, Results
from maxlin.schemas.base import Name, NotNegative, Real, Schema, Share, described
from maxlin.schemas.grid import Grid
from maxlin.schemas.margins import Covariates, Parameter
from maxlin.schemas.model import Extremes, Model, Process
from maxlin.schemas.replies import Reply
from maxlin.schemas.requests import History, Request
from maxlin.schemas.times import Labels

MarginFamily = Literal["gev", "gumbel", "gpd", "series", "standard", "unit_frechet"]
Estimator = Literal["pooled", "maximum_likelihood"]
Quantile = Annotated[float, Field(ge=0.5, lt=1)]

_MARGINS = (
    "series for raw readings, the default where the times are a day apart or less. Otherwise gev, or gpd for "
    "a Pareto process. With standard and unit_frechet nothing is fitted."
)
_ESTIMATOR = (
    "pooled shares the shape and borrows from neighbours; maximum_likelihood fits each station alone."
)
_THRESHOLD = "For gpd: the threshold in the readings' units."
_QUANTILE = (
    "For gpd, instead: each station's threshold is this quantile. By default 0.75 to 0.95, by record length."
)


class WhichExtremes(Schema):
    extremes: Extremes = described("minima for frost or low flows.", "maxima", default="maxima")


class TableOptions(WhichExtremes):
    """What settles a file that could be read in more than one way."""

    station_column: Name | None = described("The column of station ids.", "gauge", default=None)
    time_column: Name | None = described("The column of times.", "date", default=None)
    value_column: Name | None = described("The column of readings.", "level", default=None)
    coordinate_columns: Name | None = described(
        "The columns of the coordinates, with commas between.", "x,y", default=None
    )
    encoding: Name | None = described("The code page of a file that is not Unicode.", "cp1250", default=None)
    decimal: Literal["point", "comma"] | None = described("The decimal mark.", "comma", default=None)
    date_order: Literal["day_first", "month_first"] | None = described(
        "How to read 01/02/2024.", "day_first", default=None
    )
    missing: Name | None = described(
        "Further codes for a gap, with spaces between. With none among them, −999 and its like are readings.",
        "-88 M",
        default=None,
    )
    duplicates: Literal["error", "max", "mean", "first", "last"] = described(
        "What to do with a station's repeated time.", "max", default="error"
    )
    moved: Literal["error", "first", "last"] = described(
        "Which place counts for a station that has two.", "last", default="error"
    )
    block: Literal["year", "month", "week"] | None = described(
        "Reduce a raw series to its extremes over these.", "year", default=None
    )
    year_start: Annotated[int, Field(ge=1, le=12)] | None = described(
        "The month in which a year begins, such as 10 for water years.", 10, default=None
    )
    min_coverage: Share = described(
        "A block with less of its readings than this is dropped.", 0.8, default=0.8
    )


class HowRead(Schema):
    """How a file was understood."""

    layout: Literal["long", "wide", "row_per_station"]
    encoding: str
    delimiter: str
    columns: dict[str, list[str]] = Field(description="The headers, by the role that they were given.")


class TablesReply(Reply):
    grid: Grid
    times: list[str]
    history: Annotated[Floats, Results((2,))] = Field(description="[time][station].")
    covariates: dict[str, Figures] = Field(description="Other numbers that describe each station.")
    quantity: str | None = Field(None, description="The header of the readings.")
    read_as: HowRead


class MarginOptions(Schema):
    family: MarginFamily | None = described(_MARGINS, "gev", default=None)
    estimator: Estimator = described(_ESTIMATOR, "pooled", default="pooled")
    threshold: Parameter | None = described(
        _THRESHOLD + " One number, or one for each station.", 30, default=None
    )
    quantile: Quantile | None = described(_QUANTILE, 0.9, default=None)


class ModelOptions(WhichExtremes):
    family: Literal[
        "auto", "brown_resnick", "extremal_t", "smith", "husler_reiss", "logistic", "negative_logistic"
    ] = described(
        "auto takes the spatial family of least CLIC. The last three fit a norm to each segment of a line.",
        "auto",
        default="auto",
    )
    nugget: Annotated[NotNegative, Field(le=1e6)] | None = described(
        "A number fixes it; otherwise it is fitted.", 0, default=None
    )
    dependence_margins: Literal["ranks", "fitted"] | None = described(
        "How readings reach the unit Fréchet scale: by ranks, unless the margins are known.",
        "ranks",
        default=None,
    )
    process: Process | None = described(
        "max_stable, unless the margins are gpd or series.", "max_stable", default=None
    )
    trend: Literal["auto", "none", "linear"] = described(
        "auto fits a linear trend where ten years or more show one. It needs times.", "auto", default="auto"
    )
    screen: bool = described("Leave out readings and stations that are clearly wrong.", True, default=True)
    calibrate: bool = described("Learn the forecasts' blend by cross-validation.", True, default=True)


class FitRequest(Request, ModelOptions):
    grid: Grid = Field(description="The stations.")
    history: History = described(
        "Readings [time][station] in order of time, with null for gaps.", [[1.2, 1.5], [1.4, None]]
    )
    times: Labels | None = described(
        "A year, an ISO 8601 time or another label for each row.", ["2020", "2021"], default=None
    )
    margins: Annotated[
        MarginOptions,
        BeforeValidator(
            lambda value: {"family": value} if isinstance(value, str) else value, MarginOptions | MarginFamily
        ),
    ] = described("A family's name, or that with options.", "gev", default_factory=MarginOptions)
    covariates: Covariates | None = described(
        "Numbers for each station that help to carry the margins to other places.",
        {"elevation": [410, 980]},
        default=None,
    )
    quantity: Name | None = described("What is measured, for labels.", "Water level (m)", default=None)


class FitOptions(TableOptions, ModelOptions):
    """The options of a fit from files."""

    margins: MarginFamily | None = described(_MARGINS, "gev", default=None)
    estimator: Estimator = described(_ESTIMATOR, "pooled", default="pooled")
    threshold: Real | None = described(_THRESHOLD, 30, default=None)
    quantile: Quantile | None = described(_QUANTILE, 0.9, default=None)
    covariates: Name | None = described(
        "The columns to use as covariates, with commas between.", "elevation", default=None
    )


class CandidateFit(Schema):
    family: str
    parameters: dict[str, Any]
    standard_errors: dict[str, Any] = Field(
        description="Sandwich estimates over the times, with the cost of unknown margins."
    )
    pairwise_loglik: Figure = Field(description="On the unit Fréchet scale.")
    clic: Figure = Field(description="The composite likelihood information criterion; less is better.")
    converged: bool
    iterations: int


class CoefficientBin(Schema):
    """1 is complete dependence and 2 is independence."""

    distance: Figure
    pairs: int
    empirical: Figure
    fitted: Figure


class MarginDiagnostics(Schema):
    estimator: Estimator
    loglik: Figures = Field(
        description="Of each station's own estimate, before it borrows from its neighbours."
    )
    readings: list[int]


class Trend(Schema):
    """Of the network's mean rank over time."""

    kendall_tau: Figure
    p_value: Figure


class StationCurve(Schema):
    station: str
    levels: Figures = Field(description="At the common `periods`, as are `lower` and `upper`.")
    lower: Figures
    upper: Figures
    readings: Figures = Field(
        description="Up to the 150 most extreme, without the trend. For a series, those of each year."
    )
    reading_periods: Figures = Field(description="Their empirical return periods.")
    fitted: Figures = Field(description="The model's levels at those periods, for a QQ plot.")


class LevelCurves(Schema):
    """Each station's readings against its return levels, for the history's last time."""

    unit: Literal["years", "steps"]
    periods: Figures
    stations: list[StationCurve]


class Diagnostics(CandidateFit):
    """The fit of the chosen spatial family, and checks of it."""

    criterion: Literal["clic", "requested"] = Field(description="How the family was chosen.")
    candidates: list[CandidateFit]
    segment_standard_errors: Figures | None = Field(
        None, description="Of each segment's parameter, with the margins taken as known."
    )
    pairs: int
    extremal_coefficients: list[CoefficientBin]
    margins: MarginDiagnostics | None = None
    trend: Trend
    return_levels: LevelCurves | None = None
    summary: list[str] = Field(description="Plain sentences on what was chosen, and how well it fits.")


class FitReply(Reply):
    model: Model
    diagnostics: Diagnostics
