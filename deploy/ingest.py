"""The loop beside sensor ingestion: check each day's readings, fill the gaps, predict, and raise an alarm.

It replays the bundled, simulated rain. To use it, replace `replay` and `PLACES` with your own.
"""

import argparse
import os
import time
from collections import deque
from importlib.resources import files

import numpy as np

import maxlin

PLACES = {"Dam": [10.3, 50.2], "Town": [10.55, 50.35]}
WINDOW = 60
"""The rows that are kept. A wrong level shows only over 20 or more, and a gap draws on the ones before it."""


def example(name):
    return (files("maxlin") / "example" / name).read_bytes()


def replay(client, pause):
    """Each time with its readings, in the model's order of stations. NaN is a silent station."""
    table = client.tables(example("latest.csv"), example("stations.csv"))
    for label, readings in zip(table.times, table.history, strict=True):
        yield label, readings
        time.sleep(pause)


def watch(client, model, feed, threshold, chance):
    ids, times, rows = model["grid"]["ids"], deque(maxlen=WINDOW), deque(maxlen=WINDOW)
    for now, readings in feed:
        times.append(now)
        rows.append(readings)
        values, stretch = np.array(rows), list(times)

        checked = client.check(model, values, times=stretch)
        for finding in checked.findings:
            if finding["row"] == len(values) - 1:
                reading = readings[ids.index(finding["station"])]
                print(f"{now}: {finding['station']} reads {reading:g} mm and is suspect: {finding['reason']}")
                if reading > threshold:  # a cloudburst on one gauge looks like a fault
                    print(f"{now}: LOOK at {finding['station']}: if it is real, it is over {threshold:g} mm")
        for station in np.flatnonzero(checked.unconfirmed[-1]):
            print(f"{now}: LOOK at {ids[station]}: {readings[station]:g} mm is unconfirmed, and is kept")
        for spell in checked.spells:
            if spell["last_row"] == len(values) - 1:
                what = f"{spell['reason']}, of size {spell['size']:.3g}"
                print(f"{now}: {spell['station']} is in a spell since {spell['since']}: {what}")
        values[checked.suspect] = np.nan  # never the unconfirmed ones, which may be the storm itself

        filled = client.fill(model, values, times=stretch)
        for (row, station), (low, median, high) in zip(filled.gaps, filled.quantiles, strict=True):
            if row == len(values) - 1:
                print(f"{now}: {ids[station]} is filled with {median:.1f} mm ({low:.1f} to {high:.1f})")

        # The forecast gets only real readings: it would take a filled one for certain.
        forecast = client.predict(model, values[-1], list(PLACES.values()), times=now, thresholds=[threshold])
        for name, (exceedance,) in zip(PLACES, forecast.exceedance, strict=True):
            if exceedance >= chance:
                print(f"{now}: ALARM at {name}: over {threshold:g} mm with probability {exceedance:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--pause", type=float, default=2, help="seconds between days")
    parser.add_argument("--threshold", type=float, default=40, help="the rain, in mm, to warn of")
    parser.add_argument("--chance", type=float, default=0.3, help="the probability that raises an alarm")
    arguments = parser.parse_args()
    key = os.environ.get("MAXLIN_API_KEYS", "").split(",")[0].strip()
    with maxlin.Client(arguments.url, api_key=key) as connection:
        fit = connection.fit_csv(example("series.csv"), example("stations.csv"))
        days = replay(connection, arguments.pause)
        watch(connection, fit.model, days, arguments.threshold, arguments.chance)
