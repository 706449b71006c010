"""Requests that are consistent, and so get past validation, but odd: answered or refused, never failed."""

from contextlib import suppress

import orjson
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from maxlin.api.jobs import Job, execute
from maxlin.errors import RefusalError
from maxlin.settings import Settings

sizes = st.sampled_from([1e-100, 1e-12, 1e-3, 0.3, 1, 2.5, 40, 1e9, 1e100])
numbers = st.one_of(st.integers(-3, 3), st.floats(-5, 5), sizes, sizes.map(lambda x: -x))
shares = st.sampled_from([0, 1e-9, 0.3, 1])
smooths = st.sampled_from([1e-6, 0.5, 1, 1.999, 2])


def rows(element, count, most=3):
    return st.lists(st.lists(element, min_size=count, max_size=count), min_size=1, max_size=most)


def spec(key, name, **fields):
    return st.fixed_dictionaries({key: st.just(name), **fields})


def families(dimension, count):
    identity = [[float(i == j) for i in range(dimension)] for j in range(dimension)]
    return st.one_of(
        spec("family", "brown_resnick", range=sizes, smooth=smooths, nugget=shares),
        spec(
            "family",
            "extremal_t",
            range=sizes,
            smooth=smooths,
            nugget=shares,
            dof=st.sampled_from([1e-3, 1, 4, 1e6]),
        ),
        spec("family", "smith", covariance=sizes.map(lambda s: [[s * x for x in row] for row in identity])),
        spec("family", "logistic", **{"lambda": sizes.map(lambda x: 1 + x)}),
        spec("family", "marshall_olkin", weight=shares),
        spec("family", "husler_reiss", a=sizes),
        spec("family", "negative_logistic", theta=sizes),
        spec("family", "generator", samples=rows(sizes, count)),
        spec("family", "generator", samples=rows(shares, 2), locations=st.just([0, 1])),
    )


@st.composite
def requests(draw):
    dimension, lonlat = draw(
        st.sampled_from([(1, False), (1, False), (2, False), (2, True), (3, False), (4, False)])
    )
    point = st.tuples(*[st.sampled_from([-90, -1, 0, 1e-9, 2, 90]) if lonlat else numbers] * dimension)
    locations = draw(st.lists(point, min_size=1, max_size=6, unique=True))
    count, at = len(locations), draw(st.lists(point | st.sampled_from(locations), min_size=1, max_size=3))
    grid = {"locations": locations, "coordinates": "lonlat" if lonlat else "euclidean"}

    def each(element):
        return element | st.lists(element, min_size=count, max_size=count)

    shapes = each(st.sampled_from([-10, -0.3, 0, 0.2, 10]))
    margins = draw(
        st.just({})
        | spec("family", "gev", location=each(numbers), scale=each(sizes), shape=shapes)
        | spec(
            "family",
            "gpd",
            threshold=each(numbers),
            scale=each(sizes),
            shape=shapes,
            rate=each(st.sampled_from([1e-9, 0.1, 1])),
        )
    )
    family = families(dimension, count)
    dnorm = draw(
        family | family | st.lists(family, min_size=count - 1, max_size=count - 1)
        if dimension == 1
        else family
    )
    pareto = draw(st.booleans())
    model = {
        "grid": grid,
        "dnorm": dnorm,
        "margins": margins,
        "process": "generalized_pareto" if pareto else "max_stable",
    }
    if margins:
        model["extremes"] = draw(st.sampled_from(["maxima", "minima"]))
        margins["trend"] = draw(
            st.none() | st.fixed_dictionaries({"slope": each(numbers), "last": st.just(2020)})
        )
    reading = (numbers if margins else numbers.map(lambda x: -abs(x))) | st.none()
    values, threshold = draw(rows(reading, count)), {"threshold": -0.1} if pareto else {}
    method = draw(
        st.none()
        | st.none()
        | spec(
            "name",
            "kernel",
            kernel=st.sampled_from(["gaussian", "triangular"]),
            bandwidth=sizes | st.none(),
            neighbours=st.sampled_from([None, 1, 2]),
        )
        | st.just({"name": "local"})
        | spec("name", "bernstein", normalise=st.booleans())
        | spec("name", "segment", norm=family)
        | spec(
            "name",
            "custom",
            weights=st.lists(
                st.lists(shares, min_size=count, max_size=count), min_size=len(at), max_size=len(at)
            ),
        )
    )
    weighted = {
        "model": model,
        "at": at,
        "method": method,
        "outside": draw(st.sampled_from(["nearest", "null"])),
    }
    include = draw(st.lists(st.sampled_from(["weights", "extrema", "mse"]), unique=True))
    history = draw(st.lists(st.lists(reading, min_size=count, max_size=count), min_size=3, max_size=12))
    bodies = {
        "interpolate": weighted | threshold | {"values": values, "include": include},
        "generator": weighted | {"count": 2, "include": [name for name in include if name != "mse"]},
        "mse": weighted | threshold,
        "predict": weighted | {"values": values, "thresholds": [-1]},
        "fill": {"model": model, "values": values},
        "check": {"model": model, "values": values},
        "simulate": {"model": model, "at": at, "count": 2, "values": draw(st.sampled_from([None, values]))},
        "return-levels": {"model": model, "at": at, "periods": [1.5, 1e9], "time": 2050},
        "validate": {"model": model, "history": history} | threshold,
        "dnorm": {"dnorm": dnorm, "points": draw(rows(numbers, count))} | grid,
        "fit": {
            "grid": grid,
            "history": history,
            "times": list(range(2000, 2000 + len(history))),
            "trend": draw(st.sampled_from(["auto", "linear"])),
            "margins": margins.get("family", "standard"),
            "process": model["process"],
        },
    }
    route = draw(st.sampled_from(sorted(bodies)))
    return route, bodies[route]


@settings(max_examples=300, phases=[Phase.generate])
@given(requests())
def test_any_null_comes_with_a_warning_and_nothing_fails(request):
    route, body = request
    with suppress(RefusalError):
        job = Job(route, "application/json", "", "application/json", "", orjson.dumps(body))
        reply = orjson.loads(execute(job, Settings(max_work_seconds=5)).body)
        answers = {
            name: reply[name]
            for name in ("values", "paths", "mse", "quantiles", "levels", "norms")
            if name in reply
        }
        assert b"null" not in orjson.dumps(answers) or reply["warnings"]
