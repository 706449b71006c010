"""The pictures of a fit, from its diagnostics."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from maxlin.client.plots import level_curve, plain

_WIDE_SPREAD = 100
_SMALL_QUANTILE = 0.05
"""Axes are logarithmic if the largest level is so many times this quantile, as with rivers of all sizes."""


def return_levels(ax: Any, curves: Mapping[str, Any], station: Mapping[str, Any], quantity: str) -> None:
    """One station's curve with its interval, and its readings."""
    level_curve(ax, curves["periods"], [station[name] for name in ("levels", "lower", "upper")])
    ax.plot(station.get("reading_periods", ()), station.get("readings", ()), "k.", markersize=4)
    ax.set(
        title=plain(station["station"]), xlabel=f"Return period ({curves['unit']})", ylabel=plain(quantity)
    )


def qq(ax: Any, stations: Sequence[Mapping[str, Any]]) -> None:
    """The readings against the model's quantiles. A good fit follows the diagonal."""
    fitted, seen = (np.concatenate([one[name] for one in stations]) for name in ("fitted", "readings"))
    ax.plot(fitted, seen, ".", markersize=3, alpha=0.6, rasterized=True)
    if len(seen):
        ax.plot(*[[fitted.min(), fitted.max()]] * 2, color="black", linewidth=0.8)
        is_positive = min(seen.min(), fitted.min()) > 0
        if is_positive and fitted.max() > _WIDE_SPREAD * np.quantile(fitted, _SMALL_QUANTILE):
            ax.set(xscale="log", yscale="log")
    title = plain(stations[0]["station"]) if len(stations) == 1 else "All stations"
    ax.set(title=f"{title}: QQ plot", xlabel="By the model", ylabel="In the history")


def extremal_coefficients(ax: Any, bins: Sequence[Mapping[str, Any]], lonlat: bool) -> None:
    distance, seen, fitted = (
        np.array([one[name] for one in bins], float) for name in ("distance", "empirical", "fitted")
    )
    ax.plot(distance, seen, "k.", label="In the history")
    ax.plot(distance, fitted, label="Fitted")
    ax.set(
        title="How far an extreme reaches",
        xlabel="Distance (km)" if lonlat else "Distance (coordinate units)",
        xlim=(0, None),
        ylim=(1, None),
    )
    ax.set_ylabel("Extremal coefficient\n(1: together, 2: independent)")
    ax.legend(loc="lower right")


def most_surprising(stations: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    """The station whose record lies furthest beyond its curve."""

    def surplus(one: Mapping[str, Any]) -> float:
        if not len(one.get("readings", ())):
            return -1
        return float((one["readings"][-1] - one["fitted"][-1]) / (one["levels"][-1] - one["levels"][0]))

    return max(stations, key=surplus)


def panels(diagnostics: Mapping[str, Any]) -> int:
    """How many axes `overview` needs."""
    return 3 if diagnostics.get("return_levels") else 1


def overview(axes: Sequence[Any], model: Mapping[str, Any], diagnostics: Mapping[str, Any]) -> None:
    if curves := diagnostics.get("return_levels"):
        return_levels(axes[0], curves, most_surprising(curves["stations"]), model.get("quantity") or "Level")
        axes[0].set_title(f"The most surprising record:\n{axes[0].get_title()}")
        qq(axes[1], curves["stations"])
    extremal_coefficients(
        axes[-1], diagnostics["extremal_coefficients"], model["grid"].get("coordinates") == "lonlat"
    )
