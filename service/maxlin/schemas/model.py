"""The model document."""

from functools import cached_property
from math import inf
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from maxlin.compute.dnorms.base import Reach
from maxlin.compute.dnorms.dependence import Dependence
from maxlin.compute.forecast.blend import Blend
from maxlin.compute.forecast.corrections import Calibration, Stretch
from maxlin.compute.forecast.evidence import FITTED_RANGE
from maxlin.compute.forecast.kriging_views import CopulaView, LinearView
from maxlin.compute.forecast.view import View
from maxlin.compute.maxlinear.network import Network
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.local_kriging import GaussianField
from maxlin.schemas.base import Name, Positive, Real, Schema, Share, described, in_field, mistake
from maxlin.schemas.dnorms import DNormSpecs, FamilySpec, Smooth, SpatialSpec
from maxlin.schemas.grid import Grid
from maxlin.schemas.margins import MarginsSpec, Standard

FORMAT = 1

Process = Literal["max_stable", "generalized_pareto"]
Factor = Annotated[float, Field(gt=0, le=100)]


class FieldSpec(Schema):
    """A Gaussian field with the correlation (1 − nugget) exp(−(h / range)^smooth)."""

    mean: Real = described("Its mean.", 0)
    variance: Positive = described("Its variance.", 1)
    range: Positive = described("In the locations' units.", 80)
    smooth: Smooth = described("The exponent of distance.", 1)
    nugget: Share = described("The drop in correlation that even the nearest places have.", 0.05)

    def build(self) -> GaussianField:
        return GaussianField(**self.model_dump())


class BlendWeights(Schema):
    """They count in proportion to their sum."""

    max_stable: Share = described("Of the process's conditional law.", 0.4)
    copula: Share = described("Of kriged normal scores.", 0.4)
    linear: Share = described("Of kriged readings, in units of each station's scale.", 0.2)


class StretchSpec(Schema):
    """Factors on a law's distances from its median."""

    inner: Factor = described("At the quartiles.", 0.9)
    outer: Factor = described("At the 5 and 95 % points, and beyond.", 1.1)


class BlendSpec(Schema):
    """What the fit learned about forecasting this network."""

    weights: BlendWeights = Field(description="How the three views' quantiles are averaged.")
    copula: FieldSpec = Field(description="The field of normal scores.")
    linear: FieldSpec = Field(description="The field of (reading − location) / scale.")
    gauged_stretch: StretchSpec = Field(description="For a silent station.")
    ungauged_stretch: StretchSpec = Field(description="For any other place.")
    floor: Real | None = described("No forecast lies under this.", 0, default=None)

    def build(self, process: View) -> Blend:
        views = [process, CopulaView(self.copula.build()), LinearView(self.linear.build())]
        weights = [getattr(self.weights, view.name) for view in views]
        if (total := sum(weights)) < 1e-9:
            raise mistake("out_of_range", "Make at least one weight positive.", "weights")
        stretches = (Stretch(s.inner, s.outer) for s in (self.gauged_stretch, self.ungauged_stretch))
        floor = -inf if self.floor is None else self.floor
        return Blend(views, [w / total for w in weights], [Calibration(*stretches)], floor, FITTED_RANGE)


class Model(Schema):
    """All that the service needs to know of a network. The caller keeps it and sends it each time."""

    format: Literal[1] = described("The document's version.", FORMAT, default=FORMAT)
    quantity: Name | None = described("What is measured, for labels.", "Water level (m)", default=None)
    process: Process = described(
        "max_stable for maxima over blocks, generalized_pareto for single events.",
        "max_stable",
        default="max_stable",
    )
    grid: Grid = Field(description="The stations.")
    dnorm: DNormSpecs = described(
        "The dependence: one family or, on a line, one for each segment from low to high.",
        {"family": "brown_resnick", "range": 1.5, "smooth": 1},
    )
    spatial_dnorm: SpatialSpec | None = Field(
        None, description="Beside a list in dnorm: the family for gaps, the MSE, forecasts and simulation."
    )
    margins: MarginsSpec = described(
        "The law of the readings at each station.",
        {"family": "standard"},
        default_factory=lambda: Standard(family="standard"),
    )
    blend: BlendSpec | None = Field(None, description="Made by /v1/fit, and used by forecasts.")

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, version: Any) -> Any:
        if isinstance(version, bool) or version != FORMAT:
            detail = f"This release reads format {FORMAT}. A later format needs a later maxlin."
            raise mistake("unknown_format", detail)
        return FORMAT

    @cached_property
    def network(self) -> Network:
        with in_field("grid"):
            space, points = self.grid.embed()
        with in_field("dnorm"):
            dependence = self.bind(self.dnorm, points)
        if self.spatial_dnorm is not None:
            if not isinstance(self.dnorm, list):
                raise mistake("unused_field", "This goes with a list in dnorm. Remove it.", "spatial_dnorm")
            with in_field("spatial_dnorm"):
                dependence = Dependence(
                    points, self.spatial_dnorm.for_pairs(), dependence.segments, self.grid.ids
                )
        with in_field("margins"):
            margins = self.margins.build(points, self.process == "generalized_pareto")
        if self.blend is not None and not margins.blends:
            raise mistake(
                "unused_field", "A blend needs a max-stable process with GEV margins. Remove it.", "blend"
            )
        return Network(space, dependence, margins)

    def learned_blend(self, process: View) -> Blend:
        """The process's view together with all that the fit learned about forecasting."""
        with in_field("blend"):
            blend = Blend([process]) if self.blend is None else self.blend.build(process)
        with in_field("margins"):
            return blend.with_margin_errors(self.margins.errors(len(self.grid.locations)))

    def bind(self, specs: FamilySpec | list[Any], points: Floats) -> Dependence:
        """One family, or a list of them, on this model's stations."""
        count, dimension = len(points), self.grid.dimension
        if not isinstance(specs, list):
            family = specs.for_sites(count, dimension)
            if family.reach is Reach.PAIR and dimension > 1 and count > 2:
                detail = (
                    "This family joins two sites only. In a field use brown_resnick, smith or extremal_t."
                )
                raise mistake("bivariate_family", detail, "family")
            return Dependence(points, family, names=self.grid.ids)
        if dimension > 1 or count < 2:
            raise mistake("wrong_shape", "Only a line of stations has segments. Give one family, not a list.")
        if len(specs) != count - 1:
            remedy = f"Give one for each of the {count - 1} segments, from low to high."
            raise mistake("wrong_length", f"There are {len(specs)} norms. {remedy}")
        segments = []
        for index, spec in enumerate(specs):
            with in_field(index):
                segments.append(spec.for_pairs())
        return Dependence(points, None, segments, self.grid.ids)
