"""Times reach UTC from wherever a file states their zone, or are refused with the option named."""

import numpy as np
import pandas as pd
import pytest

from tests.files.small_history import DATES, LONG, STATIONS, codes, each_station, read, refusal

IN_UTC = ["2020-07-13T10:00:00", "2020-07-13T11:00:00"]
PLACES = {
    "the header": ('"Date Time, {zone}",level', "2020-07-13 {hour}:00,1"),
    "the clock's header": ("date,Time ({zone}),level", "2020-07-13,{hour}:00,1"),
    "the line of units": ("time,level\n{zone},m", "2020-07-13 {hour}:00,1"),
    "a column": ("time,tz,level", "2020-07-13 {hour}:00,{zone},1"),
    "a column called zone": ("time,zone,level", "2020-07-13 {hour}:00,{zone},1"),
    "the cells": ("time,level", "2020-07-13 {hour}:00 {zone},1"),
    "the preamble": ("# Time zone: {zone}\ntime,level", "2020-07-13 {hour}:00,1"),
    "a label": ("Time reference;{zone}\ntime,level", "2020-07-13 {hour}:00,1"),
    "a sentence": ("All times are in {zone}.\ntime,level", "2020-07-13 {hour}:00,1"),
}


def file_in(place, zone, first_hour):
    header, row = PLACES[place]
    return "\n".join(
        [header.format(zone=zone), *(row.format(zone=zone, hour=first_hour + n) for n in (0, 1))]
    )


def series(*times):
    return {"007.csv": "\n".join(["time,level", *(f"{time},{n}" for n, time in enumerate(times))])}


@pytest.mark.parametrize("zone", ["GMT+02:00", "UTC+2", "+02:00", "CEST", "Europe/Berlin"])
@pytest.mark.parametrize("place", PLACES)
def test_files_in_two_zones_line_up(place, zone):
    table = read({"007.csv": file_in(place, zone, 12), "12.csv": file_in(place, "UTC", 10)}, STATIONS)
    assert (table.times, table.history.tolist()) == (IN_UTC, [[1, 1], [1, 1]])


@pytest.mark.parametrize("place", PLACES)
def test_an_ambiguous_abbreviation_is_refused_until_the_option_settles_it(place):
    files = {"007.csv": file_in(place, "CST", 18)}
    code, detail = refusal(files, STATIONS)
    assert code == "unknown_timezone"
    assert "`timezone`" in detail
    for zone in ("Asia/Shanghai", "UTC+8", "CST=+08:00"):
        assert read(files, STATIONS, timezone=zone).times == IN_UTC


def test_one_zone_settles_its_own_abbreviations_and_no_others():
    files = series("2020-11-01 01:30 CDT", "2020-11-01 01:30 CST")
    assert read(files, STATIONS, timezone="America/Chicago").times == [f"2020-11-01T0{h}:30:00" for h in "67"]
    files = series("2020-01-13 04:00 CST", "2020-01-13 16:30 IST")
    assert refusal(files, STATIONS, timezone="America/Chicago")[0] == "unknown_timezone"
    table = read(files, STATIONS, timezone="America/Chicago;IST=Asia/Kolkata")
    assert table.times == ["2020-01-13T10:00:00", "2020-01-13T11:00:00"]


def test_local_standard_time_is_pointed_out_and_has_no_daylight_saving():
    files = {"007.csv": file_in("the header", "(LST)", 11)}
    assert "local_times" in codes(read(files, STATIONS))
    assert read(files, STATIONS, timezone="Europe/Berlin").times == IN_UTC


@pytest.mark.parametrize("zone", ["", "(LST)"])
def test_times_without_a_zone_do_not_join_those_with_one(zone):
    files = {"007.csv": file_in("the header", "GMT+02:00", 12), "12.csv": file_in("the header", zone, 11)}
    assert refusal(files, STATIONS)[0] == "unknown_timezone"
    assert read(files, STATIONS, timezone="UTC+1").times == IN_UTC


def test_a_header_in_utc_outranks_the_stations_own_zone():
    rows = "time_utc,timezone,level\n2020-07-13 10:00,Asia/Tokyo,1\n2020-07-13 11:00,Asia/Tokyo,1"
    table = read({"007.csv": rows}, STATIONS, timezone="Europe/Berlin")
    assert table.times == IN_UTC
    assert "timezone_unused" in codes(table)


@pytest.mark.parametrize("order", ["oldest first", "newest first", "by the clock"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "America/Sao_Paulo"])
def test_a_year_of_local_times_comes_back_whole(zone, order):
    times = pd.date_range("2018-01-01", "2019-01-01", freq="30min", tz="UTC")
    rows = pd.DataFrame({"time": times.tz_convert(zone).tz_localize(None), "level": np.arange(len(times))})
    rows = {"newest first": rows[::-1], "by the clock": rows.sort_values("time", kind="stable")}.get(
        order, rows
    )
    table = read(pd.concat([rows.assign(station=name) for name in ("007", "12")]), STATIONS, timezone=zone)
    assert table.times == times.strftime("%Y-%m-%dT%H:%M:%S").tolist()
    np.testing.assert_array_equal(table.history.T, [np.arange(len(times))] * 2)


def test_a_repeated_hour_that_stands_once_is_pointed_out():
    table = read(series("2020-10-25 02:30", "2020-10-25 03:30"), STATIONS, timezone="Europe/Berlin")
    assert table.times == ["2020-10-25T00:30:00", "2020-10-25T02:30:00"]
    assert "repeated_hour" in codes(table)


@pytest.mark.parametrize(
    ("above", "options"), [("", {"timezone": "Europe/Berlin"}), ("tz=Europe/Berlin\n", {})]
)
def test_a_reading_in_the_skipped_hour_is_refused_and_a_gap_is_not(above, options):
    rows = f"{above}time,level\n2020-03-29 01:00,1\n2020-03-29 02:00,{{}}\n2020-03-29 03:00,3"
    code, detail = refusal({"007.csv": rows.format(2)}, STATIONS, **options)
    assert code == "skipped_time"
    remedied = read({"007.csv": rows.format(2)}, STATIONS, timezone=detail.rpartition("`timezone` to ")[2])
    assert remedied.times == [f"2020-03-29T0{hour}:00:00" for hour in range(3)]
    assert read({"007.csv": rows.format("")}, STATIONS, **options).history.tolist() == [[1], [3]]


def test_days_are_never_shifted():
    assert read(LONG, timezone="Asia/Tokyo").times == DATES
    assert read(LONG.assign(timezone="CST")).times == DATES
    assert read(each_station("{id}.csv", "Time zone: UTC+10\n"), STATIONS).times == DATES


def test_a_midnight_among_hours_is_shifted_though_written_as_a_day():
    table = read(series("2020-01-13 23:00:00", "2020-01-14"), STATIONS, timezone="UTC+1")
    assert table.times == ["2020-01-13T22:00:00", "2020-01-13T23:00:00"]


@pytest.mark.parametrize("zone", ["Europe/Atlantis", "CST", "+25:00", "../UTC", "localtime"])
def test_an_option_that_names_no_one_zone_is_refused(zone):
    assert refusal(LONG, timezone=zone)[0] == "invalid_option"


def test_the_zones_of_a_stations_file_are_pointed_out():
    stations = b"station,lon,lat,timezone\n007,8.5,47.25,Europe/Zurich\n"
    assert codes(read(series("2020-01-13 23:00"), stations)) == ["local_times"]
    assert codes(read(series("2020-01-13 23:00"), stations, timezone="UTC")) == []


def test_a_region_called_west_is_no_zone():
    rows = "time,zone,level\n2020-07-13 10:00,WEST,1\n2020-07-13 11:00,WEST,1"
    assert read({"007.csv": rows}, STATIONS).times == IN_UTC
