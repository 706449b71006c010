"""Each workload beside its baseline, as a Markdown table. All data are simulated.

python -m benchmarks.speed [WORD]    # only the workloads whose function has that word in its name
"""

import io
import sys

import numpy as np
import orjson
import pandas as pd
from pykrige import OrdinaryKriging

from benchmarks.measure import allocated, peak_resident, seconds
from maxlin.compute.fitting import candidates, dependence, pairwise_likelihood
from maxlin.compute.fitting.shared_noise import probabilities
from maxlin.operations.budget import Budget
from maxlin.operations.catalogue import OPERATIONS, guarded, to_json
from maxlin.operations.tables import Files, tables
from maxlin.schemas.base import validated
from maxlin.schemas.options import TableOptions
from tests import simulated
from tests.servers import serve

RNG = np.random.default_rng(0)
EXTENT = np.array([110, 80])
STATIONS, PLACES = RNG.random((79, 2)) * EXTENT, RNG.random((100_000, 2)) * EXTENT
DNORM = {"family": "brown_resnick", "range": 36, "smooth": 0.62}
FIELD = {"grid": {"locations": STATIONS}, "dnorm": DNORM}
GAUGES = np.sort(RNG.random(29) * 5300).round(1)
COAST = {
    "grid": {"locations": GAUGES},
    "dnorm": {"family": "brown_resnick", "range": 246, "smooth": 0.71},
    "margins": {
        "family": "gev",
        "location": RNG.uniform(1, 2, 29).round(4),
        "scale": RNG.uniform(0.1, 0.2, 29).round(4),
        "shape": RNG.uniform(-0.1, 0.3, 29).round(4),
    },
}
LEVELS = (COAST["margins"]["location"] + RNG.uniform(0, 0.4, 29)).round(3)


def in_process(route, **fields):
    operation = OPERATIONS[route]
    return operation.run(validated(operation.request, fields), Budget())


def line(places, rows=1):
    model = {"grid": {"locations": np.sort(RNG.random(1000))}, "dnorm": {"family": "logistic", "lambda": 2.6}}
    return {"model": model, "values": -RNG.exponential(size=(rows, 1000)).squeeze(), "at": RNG.random(places)}


class Bench:
    def __init__(self, server):
        self.server = server
        self.history = in_process("simulate", model=FIELD, at=STATIONS, count=47).values
        kriging = OrdinaryKriging(*STATIONS.T, self.history[0], variogram_model="exponential")
        self.k = seconds(lambda: kriging.execute("points", *PLACES.T))

    def row(self, workload, measured, ratio, target, memory, at_least=False):
        met = ratio >= target if at_least else ratio <= target
        goal = f"{'≥' if at_least else '≤'} {target:g}{'' if met else ', missed'}"
        print(f"| {workload} | {measured} | {ratio:.2f} | {goal} | {memory:.0f} MiB |", flush=True)

    def timed(self, workload, work, memory, target, baseline=None, repeats=3):
        own, base = seconds(work, repeats), baseline or self.k
        self.row(
            workload,
            f"{own * 1e3:.0f} ms / {f'{base * 1e3:.0f} ms' if baseline else 'K'}",
            own / base,
            target,
            memory(work),
        )

    def posting(self, route, fields):
        body, headers = to_json(fields), {"Content-Type": "application/json"}
        return lambda: self.server.http.post(f"/v1/{route}", content=body, headers=headers).raise_for_status()

    def over_http(self, workload, route, fields, target, baseline=None):
        self.timed(
            workload,
            self.posting(route, fields),
            lambda work: peak_resident(self.server, work),
            target,
            baseline,
        )

    def run_line(self):
        fields = line(1_000_000)
        interp = seconds(
            lambda: np.interp(fields["at"], fields["model"]["grid"]["locations"], fields["values"])
        )
        workload = "Line, 1,000 stations, 1 million places, in process / `numpy.interp`"
        self.timed(workload, lambda: in_process("interpolate", **fields), allocated, 1, interp)
        body, answer = to_json(fields), {"values": in_process("interpolate", **fields).values}
        json = seconds(lambda: (orjson.loads(body), to_json(answer)))
        self.over_http("The same over HTTP / orjson on those numbers", "interpolate", fields, 3, json)

    def run_coast_mse(self):
        fields = {"model": COAST, "values": LEVELS, "at": RNG.uniform(*GAUGES[[0, -1]], 100_000)}
        plain = seconds(self.posting("interpolate", fields))
        self.over_http(
            "Line, 29 gauges, 100,000 places, with / without MSE",
            "interpolate",
            fields | {"include": ["mse"]},
            5,
            plain,
        )

    def run_field(self):
        fields = {"model": FIELD, "values": self.history[0], "at": PLACES}
        self.over_http("Field, 100,000 places", "interpolate", fields, 1)
        self.over_http("The same with MSE", "interpolate", fields | {"include": ["mse"]}, 10)

    def run_predict(self):
        """Each of 25 gauges is silent in turn, for 48 events."""
        events, posts = in_process("simulate", model=FIELD, at=STATIONS, count=48).values, []
        for gauge in range(25):
            values = np.where(np.arange(79) == gauge, np.nan, events)
            fields = {
                "model": FIELD,
                "values": values,
                "at": STATIONS[[gauge]],
                "levels": np.arange(1, 20) / 20,
            }
            posts.append(self.posting("predict", fields))
        workload = "Predict, 1,200 silent-gauge cases, 19 quantiles"
        self.timed(
            workload, lambda: [post() for post in posts], lambda work: peak_resident(self.server, work), 20
        )

    def run_fits(self):
        """From the ranks to estimates with standard errors."""

        def fit(family):
            log_z = -np.log(-np.log(probabilities(self.history)))
            data = pairwise_likelihood.PairData(
                log_z, None, pairwise_likelihood.choose_pairs(STATIONS, 47), pareto=False
            )
            start = dependence.first_guess(data, STATIONS)
            assert dependence.fit_dependence(
                candidates.SPATIAL[family](*start, 2, 0), data, STATIONS, False
            ).converged

        self.timed(
            "Brown–Resnick dependence fit, 79 by 47, in process", lambda: fit("brown_resnick"), allocated, 1.5
        )
        self.timed("Extremal t dependence fit, the same", lambda: fit("extremal_t"), allocated, 15)

    def run_series_fit(self):
        rain = simulated.rain(stations=64, years=18)
        fields = rain.fit_request | {"covariates": {"elevation": rain.elevation}}
        self.over_http("A default fit of daily rain, 64 stations by 6,574 days", "fit", fields, 60)

    def run_csv(self):
        rain = simulated.rain(stations=64, years=39)
        names = np.array(rain.fit_request["grid"]["ids"])
        columns = {"station": names, "lon": rain.locations[:, 0], "lat": rain.locations[:, 1]}
        table = pd.DataFrame({name: np.repeat(values, len(rain.times)) for name, values in columns.items()})
        table["date"], table["rain"] = np.tile(rain.labels, 64), (rain.values.T.ravel() * 1.01).round(2)
        content = table.to_csv(index=False).encode()

        def by_pandas():
            return pd.read_csv(io.BytesIO(content)).pivot(index="date", columns="station", values="rain")

        workload = f"A long CSV of {len(content) / 1e6:.0f} MB, in process / pandas' read and pivot"
        self.timed(
            workload,
            lambda: tables(Files(content), TableOptions(), Budget()),
            allocated,
            2,
            seconds(by_pandas),
        )

    def run_draws(self):
        self.over_http(
            "100 exact draws at 500 places", "simulate", {"model": FIELD, "at": PLACES[:500], "count": 100}, 8
        )

    def run_scaling(self):
        field = {"model": FIELD, "values": self.history[0]}
        for what, small, large in (
            ("places, on a line", line(200_000), line(2_000_000)),
            ("rows, on a line", line(10_000, 50), line(10_000, 500)),
            (
                "places, in a field",
                field | {"at": PLACES[:50_000]},
                field | {"at": RNG.random((500_000, 2)) * EXTENT},
            ),
        ):
            works = [lambda fields=fields: in_process("interpolate", **fields) for fields in (small, large)]
            times, sizes = [seconds(work) for work in works], [allocated(work) for work in works]
            self.row(
                f"Ten times the {what}: time",
                f"{times[1] * 1e3:.0f} ms / {times[0] * 1e3:.1f} ms",
                times[1] / times[0],
                12,
                sizes[1],
            )
            self.row(
                f"Ten times the {what}: memory",
                f"{sizes[1]:.0f} MiB / {sizes[0]:.1f} MiB",
                sizes[1] / sizes[0],
                12,
                sizes[1],
            )

    def run_huge_field(self):
        model = {"grid": {"locations": RNG.random((100_000, 2)) * EXTENT}, "dnorm": DNORM}
        fields = {
            "model": model,
            "values": -RNG.exponential(size=100_000),
            "at": RNG.random((1_000_000, 2)) * EXTENT,
        }
        post = self.posting("interpolate", fields)
        memory = peak_resident(self.server, post)
        self.row(
            "Field, 100,000 stations, 1 million places / 2 GiB",
            f"{seconds(post, 1):.1f} s",
            memory / 2048,
            1,
            memory,
        )


if __name__ == "__main__":
    with serve() as service, guarded():
        bench = Bench(service)
        print(
            f"K = {bench.k * 1e3:.0f} ms\n\n| Workload / baseline | Measured | Ratio | Target | Peak memory |"
        )
        print("| --- | --- | --- | --- | --- |")
        for name, run in vars(Bench).items():
            if name.startswith("run_") and "".join(sys.argv[1:]) in name:
                run(bench)
