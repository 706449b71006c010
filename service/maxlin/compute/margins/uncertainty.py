"""How well the margins are known at a place, and what that does to a law in the user's units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from maxlin.compute.margins.between_stations import InverseDistanceParameters, KrigedClimate, KrigedParameters
from maxlin.compute.margins.laws import LOCATION, SCALE, Margins
from maxlin.compute.margins.series import TAIL_ROW
from maxlin.compute.numerics.arrays import Bools, Floats, Ints
from maxlin.compute.numerics.geometry import Places, distance, station_at
from maxlin.compute.numerics.quantile_tables import MEDIAN, SCORES, resample_rows

_NEIGHBOURS = 24

LAPLACE = -np.sign(SCORES) * np.log(2 * special.ndtr(-np.abs(SCORES))) * special.ndtri(0.95) / np.log(10)
"""Laplace's quantiles, with the normal law's 90 % interval. Terrain changes in steps, so a kriged
location is mostly closer than the normal law says, and now and then much further off."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    standard_errors: Floats
    """The standard errors of the stations' parameters, [location, log scale, shape, slope][station]."""
    neighbour_share: float = 0.0
    """The weight of "this place is like one of its neighbours" against the kriged location."""


class SiteMargins(NamedTuple):
    """The margins at some places; every array has the places on its last axis."""

    parameters: Floats
    gauged: Bools
    sampling: Floats
    """Standard errors that a gauge there would have too, as in `Uncertainty`."""
    kriged: Floats
    """The location's quantiles about its parameter according to kriging, [score][place].

    With series margins they are those of the mean level, which may be a logarithm."""
    copied: Floats
    """The same if the place has the location of one of its neighbours."""
    log_scale_variance: Floats
    growth: Floats
    """The share by which the scale grows if the location is one unit higher."""
    covariates: Floats
    """The places' covariates, [covariate][place]."""

    def take(self, places: Ints | Bools) -> "SiteMargins":
        return SiteMargins._make(array[..., places] for array in self)

    def when(self, margins: Margins, times: Floats) -> "SiteMargins":
        """The same with the parameters as they stand at each place's time."""
        return self._replace(parameters=margins.when(self.parameters, times))


def site_margins(
    margins: Margins, uncertainty: Uncertainty | None, stations: Floats, places: Places
) -> SiteMargins:
    """The margins at some places, with their errors if the model knows its uncertainty."""
    count = len(places.points)
    between = margins.between
    gauged = station_at(stations, places.points) >= 0
    kriged: Floats = np.zeros((len(SCORES), count))
    copied = kriged
    log_scale_variance = np.zeros(count)
    if isinstance(between, KrigedClimate) and not gauged.all():
        parameters, variance = between.estimate(margins.parameters, places, with_variance=True)
        kriged = copied = LAPLACE[:, None] * np.sqrt(variance)
        # The tail's scale is as much harder to krige here than at the stations as the level is.
        tails, typical = between.kriging.leave_each_out(margins.parameters[TAIL_ROW])
        log_scale_variance = np.mean((tails - margins.parameters[TAIL_ROW]) ** 2) * variance / typical.mean()
    elif isinstance(between, KrigedParameters) and uncertainty is not None and not gauged.all():
        parameters, (variance, log_scale_variance) = between.estimate(margins.parameters, places, True)
        kriged = copied = _kriged_location(between, parameters[LOCATION], variance) * ~gauged
        if uncertainty.neighbour_share:
            copied = (
                _copied_location(margins, between.locate(places), parameters[LOCATION], kriged, 0) * ~gauged
            )
    else:
        parameters = np.broadcast_to(margins.at(*places), (len(margins.parameters), count))
    sampling: Floats = np.zeros((4, count))
    if uncertainty is not None:
        errors = uncertainty.standard_errors / _units(margins, margins.parameters)
        sampling = InverseDistanceParameters(stations).at(errors, places.points, None)
        sampling *= _units(margins, parameters)
    growth = _growth(margins, parameters)
    covariates = _by_covariate(places)
    return SiteMargins(parameters, gauged, sampling, kriged, copied, log_scale_variance, growth, covariates)


def _units(margins: Margins, parameters: Floats) -> Floats | float:
    """The units in which standard errors pass from place to place. A brook's are not a river's."""
    if not isinstance(margins.between, KrigedParameters):
        return 1.0
    return np.asarray(margins.between.size(parameters[LOCATION]) ** np.array([[1], [0], [0], [1]]))


def _growth(margins: Margins, parameters: Floats) -> Floats:
    power = margins.between.scale_power if isinstance(margins.between, KrigedParameters) else 0
    return power / parameters[LOCATION] if power else np.zeros(parameters.shape[1])


def _by_covariate(places: Places) -> Floats:
    return np.empty((0, len(places.points))) if places.covariates is None else places.covariates.T


def as_if_ungauged(margins: Margins, uncertainty: Uncertainty) -> SiteMargins:
    """The margins at each station as the others would give them."""
    between = margins.between
    parameters = margins.parameters.copy()
    gauged = np.zeros(parameters.shape[1], bool)
    errors = uncertainty.standard_errors
    if isinstance(between, KrigedClimate):
        predicted, variance = between.kriging.leave_each_out(parameters.T)
        offsets = LAPLACE[:, None] * np.sqrt(variance)
        none = np.zeros(len(variance))
        return SiteMargins(
            predicted.T, gauged, errors, offsets, offsets, none, none, between.terrain.values.T
        )
    assert isinstance(between, KrigedParameters)
    relative = parameters[SCALE] / between.size(parameters[LOCATION])
    parameters[LOCATION], variance = between.krigings[LOCATION].leave_each_out(parameters[LOCATION])
    relative, log_scale_variance = between.krigings[SCALE].leave_each_out(relative)
    parameters[SCALE] = relative * between.size(parameters[LOCATION])
    places = Places(between.stations, between.terrain.values)
    kriged = _kriged_location(between, parameters[LOCATION], variance)
    copied = _copied_location(margins, between.locate(places), parameters[LOCATION], kriged, skip=1)
    growth = _growth(margins, parameters)
    covariates = _by_covariate(places)
    return SiteMargins(parameters, gauged, errors, kriged, copied, log_scale_variance, growth, covariates)


def _kriged_location(between: KrigedParameters, mean: Floats, variance: Floats) -> Floats:
    """The quantiles of an unknown location according to kriging, as offsets from `mean`."""
    surface = between.location
    return surface.untransform(surface.transform(mean) + LAPLACE[:, None] * np.sqrt(variance)) - mean


def _copied_location(margins: Margins, places: Places, mean: Floats, kriged: Floats, skip: int) -> Floats:
    """The same if the location is that of a neighbour, by inverse squared distance, after the `skip` nearest.

    Unlike kriging it is lopsided or wide where the neighbours disagree, and narrow where they agree.
    """
    between = margins.between
    locations = margins.parameters[LOCATION]
    assert isinstance(between, KrigedParameters)
    kriging = between.krigings[LOCATION]
    surface = between.location
    if len(locations) < skip + 2:
        return kriged
    ranks = list(range(skip + 1, min(skip + _NEIGHBOURS, len(locations)) + 1))
    covariates = between.terrain.transformed(between.terrain.values)
    residuals = surface.transform(locations) - kriging.trend(locations, len(locations), covariates)
    order = np.argsort(residuals)
    near = np.sort(np.argsort(order)[KDTree(between.stations).query(places.points, ranks)[1]])
    weights = 1 / (distance(between.stations[order].take(near, axis=0), places.points[:, None]) + 1e-100) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    copied = resample_rows(
        special.ndtr(SCORES), weights.cumsum(axis=1) - weights / 2, residuals[order][near]
    ).T
    return surface.untransform(copied + kriging.trend(locations, len(mean), places.covariates)) - mean


def widen(table: Floats, sites: SiteMargins, neighbour_share: float, unexplained: Floats | float) -> Floats:
    """A law [case][score] with the margins' errors added, on each side of the median in quadrature.

    Neighbours saw the same storms, so their sampling errors cancel a place's own as far as their
    readings explain its reading; the share `unexplained` remains.
    """
    offsets = ((1 - neighbour_share) * sites.kriged + neighbour_share * sites.copied).T
    median = table[:, MEDIAN, None]
    height = median[:, 0] - sites.parameters[LOCATION]
    offsets = offsets * np.maximum(1 + sites.growth * height, 0)[:, None]
    shift = offsets[:, MEDIAN, None]
    variance = height**2 * sites.log_scale_variance
    variance += unexplained * (sites.sampling[0] ** 2 + (height * sites.sampling[1]) ** 2)
    squares = (table - median) ** 2 + (offsets - shift) ** 2 + variance[:, None] * SCORES**2
    return np.asarray(median + shift + np.sign(SCORES) * np.sqrt(squares))
