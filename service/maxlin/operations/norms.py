"""/v1/dnorm."""

import numpy as np

from maxlin.compute.dnorms.base import DNorm, Reach
from maxlin.compute.dnorms.sampling import norms
from maxlin.compute.maxlinear.mse.integral import pair_mse
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import Space, Sphere
from maxlin.errors import InvalidError
from maxlin.operations import costs
from maxlin.operations.budget import Budget
from maxlin.schemas.base import in_request, mistake
from maxlin.schemas.grid import as_points, check_locations
from maxlin.schemas.replies import DNormReply
from maxlin.schemas.requests import DNormRequest


def dnorm(request: DNormRequest, budget: Budget) -> DNormReply:
    """Evaluate a D-norm."""
    count, size = request.points.shape
    given = None if request.locations is None else as_points(request.locations)
    with in_request("dnorm"):
        family = request.dnorm.for_sites(size, None if given is None else given.shape[1])
    if family.reach is Reach.PAIR and size != 2:
        detail = "This family joins two sites. Give each point two entries."
        raise InvalidError("bivariate_family", "/points", detail)
    budget.spend(count * costs.norm(family, size), "/points", "Send fewer points or sites.")
    sites = _sites(request, family, given)[:, None]
    found = norms(family, np.abs(np.vstack([np.ones(size), request.points]).T), sites)
    covariance = None
    if size == 2:  # both have variance 1, so E(X − Y)² = 2 − 2 Cov(X, Y)
        mse = pair_mse(lambda _, x, y: family.norm(np.stack([x, y]), sites[:, None]), np.ones(1), None)
        covariance = float(1 - mse[0] / 2)
    return DNormReply(
        norms=found.value[1:],
        standard_errors=None if found.error is None else found.error[1:],
        extremal_coefficient=float(found.value[0]),
        extremal_coefficient_standard_error=None if found.error is None else float(found.error[0]),
        covariance=covariance,
        warnings=[],
    )


def _sites(request: DNormRequest, family: DNorm, given: Floats | None) -> Floats:
    size = request.points.shape[1]
    if family.reach is not Reach.SPATIAL:
        return np.arange(size, dtype=float)[:, None]
    own = getattr(request.dnorm, "locations", None)
    locations = as_points(own) if given is None and own is not None else given
    with in_request("locations"):
        if locations is None or len(locations) != size:
            detail = f"This family depends on distance. Give the locations of the {size} sites."
            raise mistake("wrong_length", detail)
        check_locations(locations, request.coordinates)
    return (Sphere.around(locations) if request.coordinates == "lonlat" else Space()).embed(locations)
