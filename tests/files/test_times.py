"""Clocks in a column of their own, Unix time, and the order of a date's fields."""

import numpy as np
import pandas as pd
import pytest

from tests.files.small_history import DATES, STATIONS, codes, read, refusal

HOURS = ["2020-01-13T00:00:00", "2020-01-13T09:30:00", "2020-01-14T00:00:00"]


def read_one(*lines, **options):
    return read({"007.csv": "\n".join(lines)}, STATIONS, **options)


def dated(*dates):
    return {"007.csv": "\n".join(["date,level", *(f"{date},1.5" for date in dates)])}


@pytest.mark.parametrize(
    ("header", "clocks"),
    [
        ("Klockslag", ("00:00:00", "09:30:00", "24:00:00")),
        ("kello", ("12:00 AM", "9:30 AM", "24:00")),
        ("time", ("0", "930", "2400")),
        ("Hour (UTC)", ("0000", "0930", "2400")),
        ("Uhrzeit", ("00.00", "09.30", "24.00")),
    ],
)
@pytest.mark.parametrize(("date", "day"), [("date", "2020-01-13"), ("year,month,day", "2020,1,13")])
def test_a_clock_is_found_under_any_header(header, clocks, date, day):
    assert read_one(f"{date},{header},level", *(f"{day},{clock},1.5" for clock in clocks)).times == HOURS


@pytest.mark.parametrize("named", ["Fecha", "Fecha,Reloj", "Reloj"])
def test_the_option_may_name_the_date_or_the_clock_or_both(named):
    rows = "13/01/2020,00:00,1", "13/01/2020,09:30,2", "14/01/2020,00:00,3"
    assert read_one("Fecha,Reloj,level", *rows, time_column=named).times == HOURS


def test_a_named_date_with_a_rule_for_duplicates_gives_days():
    rows = "date,time,level", "2020-01-13,00:00,1", "2020-01-13,09:30,2"
    table = read_one(*rows, time_column="date", duplicates="max")
    assert (table.times, table.history.tolist()) == (DATES[:1], [[2]])


def test_the_time_of_a_days_peak_is_no_part_of_its_date():
    assert read_one("date,gust,when", "2020-01-13,20,14:10", "2020-01-14,25,03:50").times == DATES[:2]


def test_a_clock_that_repeats_the_dates_own_is_not_added_again():
    rows = (f"{time},{time[11:16]},1.5" for time in HOURS)
    assert read_one("Date/Time,Time,level", *rows).times == HOURS


def test_a_data_frames_dates_join_its_clocks():
    days = pd.to_datetime([time[:10] for time in HOURS])
    frame = pd.DataFrame({"station": "007", "date": days, "klo": [time[11:] for time in HOURS], "level": 1.5})
    assert read(frame, STATIONS).times == HOURS


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("times", [HOURS, ["1965-03-01", "1970-01-02", "2020-01-13"]])
def test_unix_time_is_read_in_any_unit_and_is_always_utc(unit, times):
    ticks = np.array(times, f"datetime64[{unit}]").astype(np.int64)
    assert read(dated(*ticks), STATIONS, timezone="Asia/Tokyo").times == times


def test_a_slip_among_compact_dates_does_not_make_them_unix_time():
    assert refusal(dated(202001130000, 202001130930, 202013130000), STATIONS)[0] == "not_a_time"


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (("2024/1/5", "2024/1/31"), ["2024-01-05", "2024-01-31"]),
        (("99/12/31", "00/01/01"), ["1999-12-31", "2000-01-01"]),
        (("24/1/5", "24/1/6"), ["2024-01-05", "2024-01-06"]),
        (("13/01/20", "14/01/20"), DATES[:2]),
        (("31/12/20", "31/12/21"), ["2020-12-31", "2021-12-31"]),
    ],
)
def test_the_year_is_first_where_it_can_be_nowhere_else(dates, expected):
    assert read(dated(*dates), STATIONS).times == expected


@pytest.mark.parametrize("mark", "/.-")
def test_days_that_would_be_years_apart_are_refused_until_their_order_is_given(mark):
    files = dated(*(date.replace("/", mark) for date in ("24/01/30", "24/01/31", "24/02/01")))
    code, detail = refusal(files, STATIONS)
    assert code == "ambiguous_date"
    assert "`date_order` to year_first" in detail
    table = read(files, STATIONS, date_order="year_first")
    assert table.times == ["2024-01-30", "2024-01-31", "2024-02-01"]
    assert "two_digit_years" in codes(table)


def test_a_clock_with_a_zone_counts_even_once_a_day():
    table = read_one("Datum,Tid (UTC+10),level", "13 January 2020,07:00,1", "14 January 2020,07:00,2")
    assert table.times == ["2020-01-12T21:00:00", "2020-01-13T21:00:00"]


def test_the_parts_of_a_date_may_be_floats():
    assert read_one("year,month,day,level", "2020.0,1.0,13.0,1.5").times == DATES[:1]


def test_a_day_that_does_not_exist_is_refused_with_its_line():
    code, detail = refusal(dated("13/01/2020 09:00", "30/02/2020 09:00"), STATIONS)
    assert code == "not_a_time"
    assert "Line 3" in detail
