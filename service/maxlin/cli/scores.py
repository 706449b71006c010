"""The scores of `maxlin validate`, as CSV and for people."""

from maxlin.compute.validation.leave_one_out import METHODS
from maxlin.files.writing import csv_rows
from maxlin.schemas.replies import Scores, ValidateReply

_MEANINGS = """
All but coverage are in the readings' units. Smaller is better, and a bias is best near 0.
  mae        the typical miss of the best single guess
  top_mae    the same over each station's most extreme tenth of readings
  top_bias   the mean of guess minus reading there; below 0, maxima are underrated
  crps       the miss of the whole forecast, which rewards being both sharp and honest
  tail_crps  the same, counting only that extreme tenth
  coverage   the share of readings within the 90 % interval; it should be near 0.9
forecast is `maxlin predict`, and interpolant is `maxlin interpolate`. The others are for comparison.
"""


def as_csv(reply: ValidateReply) -> bytes:
    names = list(type(reply.overall.forecast).model_fields)
    rows: list[list[object]] = [["station", "method", "count", *names, "mse_stated", "mse_seen"]]
    for station, scores in [("", reply.overall), *((one.station, one) for one in reply.stations)]:
        for method in METHODS:
            mse = [scores.mse_stated, scores.mse_seen] if method == "interpolant" else [None, None]
            figures = [getattr(getattr(scores, method), name) for name in names]
            rows.append([station, method, scores.count, *figures, *mse])
    return csv_rows(rows)


def as_text(scores: Scores) -> str:
    names = ("mae", "top_mae", "top_bias", "crps", "tail_crps", "coverage")
    lines = [
        f"{scores.count} readings, each predicted without its station",
        " " * 14 + "".join(f"{name:>11}" for name in names),
    ]
    for method in METHODS:
        figures = (getattr(getattr(scores, method), name) for name in names)
        lines.append(
            f"{method:14}" + "".join(f"{'-':>11}" if x is None or x != x else f"{x:11.4g}" for x in figures)
        )
    return "\n".join(
        [
            *lines,
            f"MSE on the standard scale: {scores.mse_stated:.3g} stated, {scores.mse_seen:.3g} seen",
            _MEANINGS,
        ]
    )
