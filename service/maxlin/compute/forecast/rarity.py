"""How rare an event was at each place."""

from dataclasses import replace

import numpy as np

from maxlin.compute.forecast.corrections import MarginErrors
from maxlin.compute.forecast.forecaster import Forecaster
from maxlin.compute.margins.recurrence import Recurrence, block_return_periods
from maxlin.compute.numerics.arrays import Floats
from maxlin.compute.numerics.geometry import Places


def return_periods(
    forecaster: Forecaster, places: Places, recurrence: Recurrence | None, step: float | None
) -> Floats:
    """The return period of each forecast's median, [row][place], judged by the row's own year.

    The margins' errors are left out: if a place's usual level is higher than thought, so is this event.
    """
    margins = forecaster.network.margins
    blend = forecaster.blend
    corrections = [one for one in blend.corrections if not isinstance(one, MarginErrors)]
    plain = replace(forecaster, blend=replace(blend, corrections=corrections, uncertainty=None))
    periods = np.empty((len(forecaster.readings), len(places.points)))
    for rows, where, table, sites in plain.over(places):
        medians = plain.quantiles(table, sites, np.array([0.5]))
        if recurrence is None:
            own = replace(margins, parameters=sites.parameters, trend=None)
            periods[rows, where] = block_return_periods(own, medians.T, step)[0]
        else:
            parameters = np.broadcast_to(
                margins.at(*places.take(where)), (len(margins.parameters), len(where))
            )
            today = replace(margins, parameters=parameters[:, :, None]).detrend(
                medians, forecaster.times[rows]
            )
            periods[rows, where] = recurrence.return_periods_at(parameters, today[:, 0])
    return periods
