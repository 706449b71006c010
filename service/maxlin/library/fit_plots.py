"""The pictures of a fit, from its diagnostics."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from maxlin.client.plots import level_curve, plain
from maxlin.extras import need
from maxlin.library import spell_plots
from maxlin.schemas.fitting import TablesReply

_ON_A_PAGE = 4, 3
_PAGE_INCHES = 12, 8.3
_SHARE_OF_WORDS = 0.4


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
        if min(seen.min(), fitted.min()) > 0 and fitted.max() > 100 * np.quantile(
            fitted, 0.05
        ):  # rivers of all sizes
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
        xlabel="Distance (km)" if lonlat else "Distance",
        xlim=(0, None),
        ylim=(1, None),
    )
    ax.set_ylabel("Extremal coefficient (1: together, 2: independent)")
    ax.legend(loc="lower right")


def most_surprising(stations: Sequence[Mapping[str, Any]]) -> Mapping[str, Any]:
    """The station whose record lies furthest beyond its curve."""

    def surplus(one: Mapping[str, Any]) -> float:
        return (
            float((one["readings"][-1] - one["fitted"][-1]) / (one["levels"][-1] - one["levels"][0]))
            if len(one.get("readings", ()))
            else -1
        )

    return max(stations, key=surplus)


def overview(figure: Any, model: Mapping[str, Any], diagnostics: Mapping[str, Any]) -> None:
    curves = diagnostics.get("return_levels")
    axes = np.atleast_1d(figure.subplots(1, 3 if curves else 1))
    if curves:
        return_levels(axes[0], curves, most_surprising(curves["stations"]), model.get("quantity") or "Level")
        axes[0].set_title(f"{axes[0].get_title()}, with the most surprising record")
        qq(axes[1], curves["stations"])
    extremal_coefficients(
        axes[-1], diagnostics["extremal_coefficients"], model["grid"].get("coordinates") == "lonlat"
    )


def report(
    model: Mapping[str, Any],
    diagnostics: Mapping[str, Any],
    lines: Sequence[str],
    kind: str,
    history: TablesReply,
) -> bytes:
    """The summary, the overview and any spells as a picture. A PDF goes on with every station's curve."""
    figures = need("matplotlib.figure", "A report")
    file = io.BytesIO()
    first = _first_page(model, diagnostics, lines, history)
    if kind != "pdf":
        first.savefig(file, format=kind)
        return file.getvalue()
    curves = diagnostics.get("return_levels") or {"stations": []}
    size = _ON_A_PAGE[0] * _ON_A_PAGE[1]
    with need("matplotlib.backends.backend_pdf", "A report").PdfPages(file) as pages:
        pages.savefig(first)
        for start in range(0, len(curves["stations"]), size):
            page = figures.Figure(figsize=_PAGE_INCHES)
            page.subplots_adjust(0.06, 0.07, 0.98, 0.95, 0.3, 0.45)
            for index, station in enumerate(curves["stations"][start : start + size], 1):
                return_levels(
                    page.add_subplot(*_ON_A_PAGE[::-1], index),
                    curves,
                    station,
                    model.get("quantity") or "Level",
                )
            pages.savefig(page)
    return file.getvalue()


def _first_page(
    model: Mapping[str, Any], diagnostics: Mapping[str, Any], lines: Sequence[str], history: TablesReply
) -> Any:
    """The summary and the overview. The page grows downwards to hold the spells."""
    spells = diagnostics["spells"]
    width, height = _PAGE_INCHES
    heights = [_SHARE_OF_WORDS * height, (1 - _SHARE_OF_WORDS) * height]
    if spells:
        heights.append(sum(spell_plots.section_inches(spells)))
    page = need("matplotlib.figure", "A report").Figure(figsize=(width, sum(heights)), layout="constrained")
    words, pictures, *below = page.subfigures(len(heights), height_ratios=heights)
    text = "\n".join(textwrap.fill(line, 135, subsequent_indent="    ") for line in lines)
    words.text(0.02, 0.95, plain("\n".join(text.splitlines()[:17])), va="top", linespacing=1.4)
    overview(pictures, model, diagnostics)
    if spells:
        spell_plots.section(below[0], spells, history.grid.all_names, [history.times[0], history.times[-1]])
    return page
