"""The warnings that the return levels of a series disagree with its own annual maxima."""

from maxlin.compute.fitting.annual_agreement import (
    CHECKED_YEARS,
    ENOUGH_YEARS,
    Disagreements,
    Passings,
    Slopes,
)
from maxlin.operations.fitting.kind import Notes

_DECADE = 10


def of_disagreements(found: Disagreements, extremes: str) -> Notes:
    """`extremes` is maxima or minima."""
    if found.passings is not None:
        yield "levels_disagree", _of_passings(found.passings, extremes)
    if found.slopes is not None:
        yield "trends_disagree", _of_slopes(found.slopes, extremes)


def _of_passings(passings: Passings, extremes: str) -> str:
    seen, expected, years = passings
    fact = (
        f"The annual {extremes} passed the {CHECKED_YEARS}-year levels {seen:,} times, where "
        f"{expected:,.0f} are expected, so rare levels may be too {'mild' if seen > expected else 'extreme'}."
    )
    if years >= ENOUGH_YEARS:
        return f"{fact} For those, trust a fit to the annual {extremes}: set `block` to year."
    short = f"A typical station has only {years:.0f} annual {extremes}, too few for a fit of their own."
    if seen > expected:
        return f"{fact} {short} Trust this model, but build for the far end of its intervals."
    return f"{fact} {short} Trust this model: a short record seldom passes levels that were fitted to it."


def _of_slopes(slopes: Slopes, extremes: str) -> str:
    fact = (
        f"The annual {extremes} change by {_DECADE * slopes.of_maxima:+.3g} in ten years, but this model's "
        f"levels by {_DECADE * slopes.of_model:+.3g}, since its trend is that of all readings."
    )
    remedy = f"For levels in a later year, trust a fit to the annual {extremes}: set `block` to year."
    return f"{fact} {remedy} Its trend is less certain, and its intervals say so."
