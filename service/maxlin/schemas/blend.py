"""What a fit of block maxima learns about forecasting: Gaussian fields, and their blend."""

from math import inf
from typing import Annotated

import numpy as np
from pydantic import Field

from maxlin.compute.forecast.blend import Blend
from maxlin.compute.forecast.corrections import Calibration, Stretch
from maxlin.compute.forecast.evidence import FITTED_RANGE
from maxlin.compute.forecast.kriging_views import CopulaView, LinearView
from maxlin.compute.forecast.view import View
from maxlin.compute.numerics.local_kriging import GaussianField
from maxlin.schemas.base import Positive, Real, Schema, Share, described, mistake
from maxlin.schemas.dnorms import Smooth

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
        return Blend(
            views, np.array(weights)[:, None] / total, [Calibration(*stretches)], floor, FITTED_RANGE
        )
