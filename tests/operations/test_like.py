"""A fit that is like a model repeats that model's options, on every road to a fit."""

from functools import cache

import httpx
import numpy as np
import orjson
import pytest

import maxlin
from maxlin.cli import main
from tests import simulated
from tests.support import EXAMPLE, call, codes, refusal, send

pytestmark = pytest.mark.filterwarnings("ignore::maxlin.MaxlinWarning")

OPTIONS = {"family": "smith", "trend": "none", "calibrate": False, "extremes": "minima", "screen": False}
IDS = list("abcdefgh")


def history(ids=IDS):
    data = simulated.annual_maxima(stations=len(IDS))
    columns = [IDS.index(name.lower()) for name in ids]
    grid = {"locations": data["grid"]["locations"][columns], "ids": list(ids)}
    return data | {"grid": grid, "history": data["history"][:, columns]}


@cache
def fitted():
    return call("fit", **history(), **OPTIONS, covariates={"height": list(range(8))}, quantity="Low")["model"]


def test_the_same_history_gives_the_same_model():
    assert call("fit", **history(), like=fitted())["model"] == fitted()


def test_what_the_request_says_comes_first():
    own = {"family": "brown_resnick", "margins": "gumbel", "covariates": {}}
    model = call("fit", **history(), like=fitted(), **own)["model"]
    assert (model["dnorm"]["family"], model["options"]["margins"]["family"]) == ("brown_resnick", "gumbel")
    assert (model["extremes"], model["margins"]["between"].get("covariates")) == ("minima", None)


def test_covariates_and_thresholds_follow_their_stations():
    model = call("fit", **history("hgfedc"), like=fitted())["model"]
    assert model["margins"]["between"]["covariates"] == {"height": [7, 6, 5, 4, 3, 2]}
    assert refusal("fit", **history("abcdeF"), like=fitted())[:2] == ("unknown_station", "/like")
    margins = {"family": "gpd", "threshold": 2 + np.arange(8) / 100}
    peaks = call("fit", **history(), margins=margins, family="smith")["model"]
    assert call("fit", **history("hgfe"), like=peaks)["model"]["margins"]["threshold"] == [
        2.07,
        2.06,
        2.05,
        2.04,
    ]


def test_an_older_model_gives_its_families_and_says_so():
    old = {name: part for name, part in fitted().items() if name != "options"}
    reply = call("fit", **history(), like=old, calibrate=False)
    assert (reply["model"]["dnorm"]["family"], "options_unknown" in codes(reply)) == ("smith", True)


def test_files_are_reduced_to_the_same_blocks_on_every_road(tmp_path):
    series, stations = EXAMPLE / "series.csv", EXAMPLE / "stations.csv"
    first = maxlin.fit(series, stations, block="year", year_start=10, family="smith", calibrate=False)
    first.save(saved := tmp_path / "first.json")
    assert dict(maxlin.fit(series, stations, like=first)) == dict(first)
    main(["fit", str(series), "--stations", str(stations), "--like", str(saved), "-o", str(saved)])
    assert dict(maxlin.load(saved)) == dict(first)
    parts = {"history": series.read_bytes(), "stations": stations.read_bytes(), "like": saved.read_bytes()}
    upload = httpx.Request("POST", "http://127.0.0.1", files=parts)
    assert orjson.loads(send("fit", upload.read(), upload.headers["Content-Type"]))["model"] == dict(first)
