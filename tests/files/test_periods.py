"""A total of several days is no day's reading."""

import numpy as np
import pytest

from tests.files.small_history import STATIONS, codes, read

DAYS = [(1, 1, 2.0), (2, 1, 3.0), (6, 4, 40.0), (7, 1, 5.0), (8, 1, 6.0)]
"""The day on which each total was read, the days that it covers, and the total."""
FORMS = {
    "a clear header": ("date,rain,Days of accumulation of rain", "2021-07-0{day},{rain},{days}"),
    "hours": ("date,ob_hour_count,rain", "2021-07-0{day},{hours},{rain}"),
    "a period in days": ("date,rain,Period (days)", "2021-07-0{day},{rain},{days}"),
    "a duration": ("date,rain,duration", "2021-07-0{day},{rain},P{days}D"),
    "start and end": ("Start,End,rain", "2021-07-0{before} 09:00,2021-07-0{after} 09:00,{rain}"),
    "first and last day": ("date_from,date_to,rain", "2021-07-0{before},2021-07-0{day},{rain}"),
    "a date and its end": ("date,End Date,rain", "2021-07-0{before},2021-07-0{after},{rain}"),
}


def totals(header, row):
    rows = (
        row.format(day=day, days=days, hours=24 * days, rain=rain, before=day - days + 1, after=day + 1)
        for day, days, rain in DAYS
    )
    return {"007.csv": "\n".join([header, *rows])}


@pytest.mark.parametrize("form", FORMS)
def test_a_longer_total_is_left_out_with_a_warning_that_says_how_to_keep_it(form):
    files = totals(*FORMS[form])
    table = read(files, STATIONS)
    assert table.history[np.isfinite(table.history)].tolist() == [2, 3, 5, 6]
    [warning] = [note.message for note in table.warnings if note.code == "longer_periods"]
    assert "line 4" in warning
    assert read(files, STATIONS, where=warning.rpartition("`where` to ")[2]).history.max() == 40


def test_the_period_of_another_quantity_does_not_count():
    files = totals("date,rain,Days of accumulation of rain,wind", "2021-07-0{day},1,{days},{rain}")
    assert read(files, STATIONS, value_column="wind").history.max() == 40


def test_storms_of_several_lengths_all_count():
    rows = "date,peak,duration\n2001-03-04,2,1\n2001-09-20,40,4\n2002-01-09,3,1\n"
    table = read({"007.csv": rows}, STATIONS, value_column="peak")
    assert table.history.ravel().tolist() == [2, 40, 3]
    assert "periods_differ" in codes(table)


def test_the_start_and_end_of_a_stations_whole_record_are_no_periods():
    records = {"007": "2020-01-01,2021-12-31", "12": "1950-01-01,2021-12-31"}
    rows = [f"{name},{record},2021-07-0{day},1.5" for name, record in records.items() for day in (1, 2)]
    table = read("\n".join(["station,start,end,date,rain", *rows]).encode(), STATIONS)
    assert (table.history.tolist(), codes(table)) == ([[1.5, 1.5]] * 2, [])


def test_a_long_total_is_found_where_dry_days_state_no_period():
    header = "date,rain,Period over which rainfall was measured (days)"
    rows = "2021-07-01,0,", "2021-07-02,0,", "2021-07-03,,", "2021-07-04,30,2", "2021-07-05,0,"
    assert np.nanmax(read({"007.csv": "\n".join([header, *rows])}, STATIONS).history) == 0


def test_an_end_does_not_displace_the_dates_of_the_first_column():
    rows = b"when,007,12,end\n2020-01-13,1,2,2020-01-14\n2020-01-14,3,4,\n"
    assert read(rows, STATIONS).times == ["2020-01-13", "2020-01-14"]
