"""Replays the bundled, simulated readings. Now and then a gauge fails, and maxlin fills it in."""

import argparse
import os
import time
from importlib.resources import files

import numpy as np

import maxlin


def replay(client, pause):
    history = (files("maxlin") / "example/history.csv").read_bytes()
    table, model = client.tables(history), client.fit_csv(history).model
    rng = np.random.default_rng(0)
    for label, readings in zip(table.times, table.history, strict=True):
        received = readings.copy()
        if rng.random() < 0.5:
            received[rng.integers(len(received))] = np.nan
        silent = np.flatnonzero(np.isnan(received))
        if len(silent):
            forecast = client.predict(model, received, np.array(table.grid["locations"])[silent])
            for station, (low, median, high) in zip(silent, forecast.quantiles, strict=True):
                truth = "" if np.isnan(readings[station]) else f"; it read {readings[station]}"
                name = table.grid["ids"][station]
                print(f"{label}: {name} is silent: {median:.1f} mm ({low:.1f} to {high:.1f}){truth}")
        time.sleep(pause)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--pause", type=float, default=2, help="seconds between events")
    arguments = parser.parse_args()
    key = os.environ.get("MAXLIN_API_KEYS", "").split(",")[0].strip()
    with maxlin.Client(arguments.url, api_key=key) as connection:
        replay(connection, arguments.pause)
