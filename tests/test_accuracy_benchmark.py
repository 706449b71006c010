"""`python -m benchmarks.accuracy`, on simulated histories."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.accuracy.__main__ import main
from benchmarks.accuracy.gev import gev_quantiles
from tests import simulated
from tests.support import EXAMPLE

pytestmark = pytest.mark.filterwarnings("ignore")


def rows(printed):
    cells = ([cell.strip() for cell in line.split("|")[1:-1]] for line in printed.splitlines())
    return {row[0]: row[1:] for row in cells if row}


def test_the_textbook_gev_finds_a_known_law(rng):
    law, levels = stats.genextreme(-0.15, 3, 2), np.array([0.1, 0.5, 0.99])
    found = gev_quantiles(law.rvs((100_000, 1), rng), levels)
    np.testing.assert_allclose(found[:, 0], law.ppf(levels), rtol=0.02)


def test_on_maxima_the_baselines_are_close_and_the_intervals_hold(capsys):
    main([str(EXAMPLE / "history.csv"), "--only", "forecasts"])
    _, ratio, _, _, cover = rows(capsys.readouterr().out)["silent gauge"]
    assert 0.8 < float(ratio) < 1.05
    assert 85 < float(cover[:-1]) < 95
    main([str(EXAMPLE / "history.csv"), "--only", "levels"])
    assert 0.8 < float(rows(capsys.readouterr().out)["years between"][0]) < 1.1


def test_on_a_series_with_persistent_errors_a_gap_is_easier_than_a_silent_gauge(capsys, tmp_path):
    heat = simulated.temperature(stations=8, years=4)
    pd.DataFrame(heat.values, heat.labels, list("ABCDEFGH")).to_csv(tmp_path / "h.csv", index_label="date")
    sites = pd.DataFrame(heat.locations, list("ABCDEFGH"), ["lon", "lat"]).assign(elevation=heat.elevation)
    sites.to_csv(tmp_path / "s.csv", index_label="station")
    main([str(tmp_path / "h.csv"), "--stations", str(tmp_path / "s.csv"), "--covariates", "elevation"])
    found = rows(capsys.readouterr().out)
    assert float(found["gap"][0]) < float(found["silent gauge"][0])
    assert all(0.8 < float(found[task][1]) < 1.15 for task in ("silent gauge", "no gauge", "gap"))
