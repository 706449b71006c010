"""A history that is not one of plain readings: mended if an option says how, and otherwise named."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from maxlin.compute.fitting import plainness
from maxlin.compute.numerics.arrays import Bools, Floats
from maxlin.errors import InvalidError
from maxlin.operations.budget import Budget
from maxlin.operations.fitting.inputs import FitInput
from maxlin.operations.warnings import Warnings

_OFTEN_ZERO = 0.05
"""Readings that are 0 this often, and never less, are taken for totals over their step."""


class _Oddity(NamedTuple):
    code: str
    stations: Bools
    fact: str
    """It follows the stations' names."""
    remedy: str
    harmless: bool = False


def mended(given: FitInput, budget: Budget, warnings: Warnings) -> FitInput:
    """The input after the options `absent_rows` and `counters`."""
    request = given.request
    if request.history.shape[1] != len(given.points):  # the fit refuses this next
        return given
    if request.absent_rows == "zero":
        days, step = _own_step(given, "absent_rows")
        rows = float(np.ptp(days)) / step
        budget.admit("numbers", rows * len(given.points), "/history", "Fit fewer stations or years.")
        given = given.on_rows(plainness.with_dry_steps(given.rows._replace(times=days), step))
    if request.counters:
        days, step = _own_step(given, "counters")
        history, counting = plainness.without_counters(given.request.history, days, step)
        given = given.with_history(history)
        which = f"The stations {request.grid.names(counting)}" if counting.any() else "No stations"
        effect = "The model is of what they gained in each step, so send it such readings."
        warnings.add("counters_differenced", f"{which} were taken for counters. {effect}")
    return given


def _own_step(given: FitInput, option: str) -> tuple[Floats, float]:
    step = np.nan if given.days is None else plainness.commonest_step(given.request.history, given.days)
    if given.days is None or not step <= 1 or (np.diff(given.days) <= 0).any():
        detail = f"`{option}` needs ISO 8601 times in order, a day apart or less. Give them, or remove it."
        raise InvalidError("times_missing", "/times", detail)
    return given.days, step


def without_oddities(given: FitInput, warnings: Warnings) -> FitInput:
    """Such stations are left out if they are few, and the history is refused if they are most."""
    request = given.request
    reporting = np.isfinite(request.history).any(axis=0).sum()
    wrong = np.zeros(len(given.points), bool)
    for code, stations, fact, remedy, harmless in _oddities(given):
        if not stations.any():
            continue
        fact = f"The stations {request.grid.names(stations)} {fact}."
        if harmless or not request.screen:
            warnings.add(code, f"{fact} They were kept as they are. {remedy}")
        elif 2 * stations.sum() >= reporting:
            raise InvalidError(
                code, "/history", f"{fact} {remedy} To fit them as they are, set `screen` to false."
            )
        else:
            warnings.add(code, f"{fact} They were left out, and take their neighbours' margins. {remedy}")
            wrong |= stations
    return given.with_history(np.where(wrong, np.nan, request.history)) if wrong.any() else given


def _oddities(given: FitInput) -> Iterator[_Oddity]:
    history = given.request.history
    days = given.days
    if days is None or given.known_margins or (np.diff(days) <= 0).any():
        return
    step = given.step_days if given.raw else plainness.commonest_step(history, days)
    if not step <= 1:
        return
    yield _Oddity(
        "counters",
        plainness.counters(history, days),
        "give running totals, which only rise until they are reset",
        "Set `counters` to true, to fit what they gain in each step.",
    )
    slower = plainness.longer_steps(history, days, step)
    yield _Oddity(
        "rows_only_when_wet",
        plainness.only_when_wet(history, days, step) & ~slower,
        "never read 0 and lack many steps, as if only wet ones had a row",
        "If the absent ones were dry, set `absent_rows` to zero.",
        harmless=given.family != "series",  # a list of events is a history of its own kind
    )
    totals = np.nanmin(history) == 0 and (history == 0).sum() > _OFTEN_ZERO * np.isfinite(history).sum()
    yield _Oddity(
        "other_step",
        slower,
        f"report less often than every {given.step or 'step'}",
        "If their readings are totals over a longer time, bring all stations to that step.",
        harmless=not totals,
    )
    yield _Oddity(
        "directions",
        plainness.directions(history, days),
        "give compass directions, in which 359 lies next to 0 and no value is extreme",
        "Fit the speed instead, or its part along one direction.",
    )
