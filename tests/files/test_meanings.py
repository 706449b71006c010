"""What ids, coordinates, flags, codes and totals are taken to mean, and the options that settle it."""

import numpy as np
import pytest

from maxlin.operations.budget import Budget
from maxlin.operations.tables import places
from maxlin.schemas.options import TableOptions
from tests.files.small_history import (
    CSV,
    DATES,
    IDS,
    LONG,
    STATIONS,
    WIDE,
    codes,
    read,
    refusal,
    workbook,
)


def test_each_remedy_works():
    elements = (
        "station,x,date,element,value,flag\n"
        "A,0,2020-01-01,rain,1,ok\n"
        "A,0,2020-01-01,heat,30,ok\n"
        "A,0,2020-01-02,rain,99,bad\n"
    )
    assert "`where` to element=rain" in refusal({"": elements})[1]
    assert read({"": elements}, where="element=rain;flag!=bad").history.tolist() == [[1]]
    assert codes(read({"": elements.replace("01,heat", "03,heat")})) == ["flags_ignored"]
    odd = CSV.replace(b"lon,lat", b"u,v")
    assert codes(read(odd, coordinate_columns="u,v")) == ["perhaps_degrees"]
    assert read(odd, coordinate_columns="u,v", coordinates="lonlat").grid.coordinates == "lonlat"
    assert read(b"station,date,lon,lat,time,year\n1,2,3,4,5,6\n" + CSV, header_line=3).times == DATES
    late = "station,x,time,level\nA,0,2020-01-01T00:59:58,1\nB,1,2020-01-01T01:00:03,2\n"
    assert read({"": late}, round_minutes=60).history.tolist() == [[1, 2]]
    two = workbook(old=LONG.assign(level=9), new=LONG)
    assert "of 'old'" in refusal(two)[1]
    assert read(two, sheet="new").history[0, 0] == 1.5


def test_ids_that_could_mean_two_stations_are_not_matched():
    assert refusal(CSV.replace(b"007", b"07"), STATIONS + b"7,1,1\n")[0] == "unknown_station"


ONE_STATION = "date,level\n2020-01-13,1.5\n2020-01-14,2.5\n"


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [("33° 30' 00\" S", "70° 15' 00\" W"), ("33°30'00\"S", "70°15'00''W"), ("33.5 South", "70.25 deg west")],
)
def test_a_preamble_keeps_its_hemispheres(latitude, longitude):
    table = read({"a.csv": f"Station: A\nLatitude: {latitude}\nLongitude: {longitude}\n{ONE_STATION}"})
    np.testing.assert_allclose(table.grid.locations, [[-70.25, -33.5]])


def test_headers_may_count_to_the_south_and_the_west():
    table = read("station,Latitude (°S),Longitude (°W),year,level\nA,33.5,70.25,2020,1\n".encode())
    np.testing.assert_allclose(table.grid.locations, [[-70.25, -33.5]])
    assert "coordinates_negated" in codes(table)


@pytest.mark.parametrize("header", ["Quality Code", "level_qc", "Grade", "Symbol", "validity", "Qualität"])
def test_a_column_of_flags_is_pointed_out_and_can_be_used(header):
    content = LONG.assign(**{header: [1, 1, 4, 1, 1, 1]}).to_csv(index=False).encode()
    assert "flags_ignored" in codes(read(content))
    assert np.isnan(read(content, where=f"{header}!=4").history[2, 0])


def test_files_of_other_units_are_refused_and_of_other_names_pointed_out():
    def files(*names):
        return {f"{i}.csv": ONE_STATION.replace("level", name) for i, name in zip(IDS, names, strict=True)}

    assert refusal(files("level (m)", "level (ft)"), STATIONS)[0] == "mixed_units"
    assert "columns_joined" in codes(read(files("flow", "stage"), STATIONS))
    assert codes(read(files(*IDS), STATIONS)) == []


@pytest.mark.parametrize("code", [8888, 9.999, -9.99])
def test_rarer_codes_for_a_gap_are_known(code):
    table = read(LONG.assign(level=[1.1, code, 1.2, code, 0.9, 1.3]))
    assert np.isnan(table.history).sum() == 2


def test_the_stations_names_come_along_beside_their_ids():
    stations = b"id,name,lon,lat\n12,Quay,-9.25,46.5\n007,Pier,8.5,47.25\n"
    assert read(WIDE, stations).names == ["Pier", "Quay"]
    assert read(LONG.assign(name=["Pier"] * 3 + ["Quay"] * 3)).names == ["Pier", "Quay"]
    assert read(LONG).names is None


def test_a_total_row_is_no_place():
    found = places(b"name,lon,lat,elevation\nDam,11,50,400\nTotal,11,50,400\n", TableOptions(), Budget())
    assert (found.names, found.at.tolist(), codes(found)) == (["Dam"], [[11, 50]], ["lines_skipped"])


@pytest.mark.parametrize(
    ("cell", "flag"),
    [("7.5M", "M"), ("7.5 E", "E"), ("7.5S", "S"), ("7.5*", "*"), ("E7.5", "E"), ("7.5e", "e")],
)
def test_a_reading_with_a_flag_glued_to_it_counts_only_if_the_flag_is_kept(cell, flag):
    content = CSV.replace(b"1.5", cell.encode())
    table = read(content)
    assert np.isnan(table.history[0, 0])
    assert codes(table) == ["flagged_readings"]
    assert "`keep_flags`" in table.warnings[0].message
    kept = read(content, keep_flags=f"A {flag}")
    assert (kept.history[0, 0], codes(kept)) == (7.5, [])


def test_a_column_of_flagged_readings_alone_is_refused():
    files = {"007.csv": ONE_STATION.replace(".5", ".5A")}
    assert "`keep_flags`" in refusal(files, STATIONS)[1]
    assert read(files, STATIONS, keep_flags="A").history.tolist() == [[1.5], [2.5]]


def test_a_monthly_record_between_blanks_keeps_its_units_flags_and_last_months():
    text = (
        "Pier\nLocation: Lat 51.5 Lon -1.25, 63 metres amsl\nEstimates are marked with a * after the value.\n"
        "   yyyy  mm   tmax    rain\n"
        "              degC      mm\n"
        "   2020   1    8.4    62.8\n"
        "   2020   2    ---    29.3*\n"
        "   2020   3    9.1    25.9  Provisional\n"
    )
    table = read({"pier.txt": text}, value_column="rain", keep_flags="*")
    assert (table.quantity, table.history.ravel().tolist()) == ("rain (mm)", [62.8, 29.3, 25.9])
    assert table.times == ["2020-01-01", "2020-02-01", "2020-03-01"]
