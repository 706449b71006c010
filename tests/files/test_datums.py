"""The heights of the gauges' zeros are read, or else the user is told."""

import warnings

import numpy as np
import pandas as pd
import pytest

import maxlin
from tests import simulated
from tests.files.small_history import DATES, LONG, WIDE, codes, read

DATUMS = {"007": -2.75, "12": 0.25}


def with_stations(header, first, second):
    stations = f"station,lon,lat,{header}\n007,8.5,47.25,{first}\n12,-9.25,46.5,{second}\n"
    return read(WIDE.to_csv().encode(), stations.encode())


@pytest.mark.parametrize("cells", [("(2.75)", "0.25"), ("2.75-", "0.25"), ("-2.75 m", "0.25 m")])
def test_datums_that_cannot_be_read_are_named(cells):
    table = with_stations("datum", *cells)
    assert codes(table) == ["column_unread"]
    assert f"Line 2, column 'datum': '{cells[0]}'" in table.warnings[0].message


@pytest.mark.parametrize(
    "cells", [("MLLW", "NAVD88"), ("01.02.1990", "13.05.2001"), ("19900201", "20010513")]
)
def test_a_datums_name_or_a_german_date_is_no_height(cells):
    table = with_stations("Datum", *cells)
    assert (table.covariates, codes(table)) == ({}, [])


@pytest.mark.parametrize("header", ["datum", "Datum (m)", "datum_m"])
def test_a_long_table_has_its_own_datums(header):
    frame = LONG.rename(columns={"date": "time"}).assign(**{header: LONG.station.map(DATUMS)})
    table = read(frame.to_csv(index=False).encode())
    np.testing.assert_array_equal(table.covariates[header], list(DATUMS.values()))
    assert (table.times, codes(table)) == (DATES, [])


def test_a_gauge_with_two_datums_is_named():
    table = read(LONG.assign(datum=[-2.75, -2.75, -2.5, 0, 0, 0]).to_csv(index=False).encode())
    assert (table.covariates, codes(table)) == ({}, ["column_unread"])


def test_datums_in_another_unit_than_the_readings_are_named():
    frame = LONG.rename(columns={"level": "level (m)"}).assign(**{"datum (cm)": LONG.station.map(DATUMS)})
    assert codes(read(frame.to_csv(index=False).encode())) == ["perhaps_mixed_units"]


def test_the_datums_reach_a_tidal_model_from_its_history_and_from_new_stations():
    coast = simulated.coast(4, 20)
    sites = pd.DataFrame(coast.locations, columns=["lon", "lat"])
    sites = sites.assign(station=list("ABCD"), datum=[-2.5, 0, 1, 0.5])
    wide = pd.DataFrame(coast.values - sites.datum.to_numpy(), columns=sites.station).assign(
        time=coast.labels
    )
    history = wide.melt("time").merge(sites[:3])
    with warnings.catch_warnings(action="ignore", category=maxlin.MaxlinWarning):
        model = maxlin.fit(history, calibrate=False).update(add=sites[3:])
    assert model["margins"]["tide"]["datums"] == sites.datum.tolist()
