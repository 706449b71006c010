"""Finding a table's header under titles and prose, and reading a table without one."""

import numpy as np
import pytest

from tests.files.small_history import CSV, DATES, IDS, STATIONS, VALUES, codes, each_station, read, refusal

PROSE = "Port: P9\nStart Date: 13JAN2020\nDatum information: The data refer to chart datum\n"
LOGGER = '"TOA5","{id}","CR1000","4711","CR1000.Std.32","CPU:level.CR1","902","Daily"\n'
TABLES_ABOVE = "Name;Number\nPier;{short}\n\nFrom;To;Height\n2019-01-01 00:00;2020-12-31 23:59;23.0\n\n"

FILES = {
    "prose over blanks": lambda: each_station("{id}.txt", PROSE, "Date Level Flag", "{day} {value:-<3} A"),
    "tables above": lambda: each_station("{id}.csv", TABLES_ABOVE, "Datum;Nivå", "{day};{value}"),
    "a logger that names itself": lambda: each_station(
        "site{lon}.dat", LOGGER, '"TIMESTAMP","Level"\n"TS","m"\n"","Max"', '"{day} 00:00:00",{value}'
    ),
    "a commented header": lambda: each_station(
        "{id}.csv", "#station_name;Pier\n#rows;3\n", "#Timestamp;Value;Quality Code", "{day};{value};200"
    ),
    "300 comments": lambda: each_station("{id}.csv", "# a remark, or two\n" * 300),
    "more prose than rows": lambda: each_station(
        "{id}.csv", "These are levels, in metres, as read\n" * 20, "date;level", "{day};{value}"
    ),
    "an index without a header": lambda: each_station("{id}.csv", "", ",date,level", "1,{day},{value}"),
    "no header": lambda: each_station("{id}.csv", header=""),
    "no header under facts": lambda: each_station("{id}.csv", "Station,{id}\nUnit,m", header=""),
    "no header over ids": lambda: each_station("{id}.csv", header="", line="X{id},{day},00:00,{value}"),
}


@pytest.mark.parametrize("form", FILES)
def test_the_table_is_found(form):
    table = read(FILES[form](), STATIONS)
    assert (table.grid.ids, table.times) == (IDS, DATES)
    np.testing.assert_array_equal(table.history, VALUES)
    assert ("no_header" in codes(table)) == form.startswith("no header")


@pytest.mark.parametrize(
    ("rows", "times"),
    [
        ("2001,1.5\n2002,2.5\n", ["2001", "2002"]),
        ("2020 1 13 1.5\n2020 1 14 2.5\n", DATES[:2]),
        ("13/01/2020;1,5\n14/01/2020;2,5\n", DATES[:2]),
    ],
)
def test_the_first_row_of_a_file_without_a_header_counts(rows, times):
    table = read({"007.csv": rows}, STATIONS)
    assert (table.times, table.history.tolist()) == (times, [[1.5], [2.5]])


def test_made_up_headers_can_be_named_in_options():
    rows = {"007.csv": "2020-01-13,1.5,20\n2020-01-14,2.5,21\n"}
    assert "'column 2', 'column 3'" in refusal(rows, STATIONS)[1]
    assert read(rows, STATIONS, value_column="column 3").history.tolist() == [[20], [21]]


def test_a_title_that_was_taken_for_the_header_can_be_ruled_out():
    files = {"007.csv": "Pier,daily levels\n2020-01-13,1.5\n2020-01-14,2.5\n"}
    assert "`header_line`" in refusal(files, STATIONS)[1]
    assert read(files, STATIONS, header_line=0).history.tolist() == [[1.5], [2.5]]


@pytest.mark.parametrize("content", [CSV.replace(b"1.5", b"1,5"), b"date,level\n2020-01-13,1,2,3,4\n"])
def test_rows_wider_than_their_header_name_its_option(content):
    code, detail = refusal(content)
    assert code == "ragged_rows"
    assert "`header_line`" in detail


@pytest.mark.parametrize("prefix", ["X", "Y", "rain_"])
def test_years_in_headers_may_share_a_prefix(prefix):
    table = read(f"station,lon,lat,{prefix}2001,{prefix}2002\nA,5,50,1,2\nB,6,51,3,4\n".encode())
    assert (table.times, table.history.tolist()) == (["2001", "2002"], [[1, 3], [2, 4]])


def test_a_loggers_record_numbers_are_no_readings():
    rows = "TIMESTAMP,RECORD,Lvl\n2020-01-13,517,1.5\n2020-01-14,518,2.5\n"
    assert read({"007.dat": rows}, STATIONS).history.tolist() == [[1.5], [2.5]]


def test_a_slip_in_the_first_row_without_a_header_is_refused():
    rows = "2020-01-x3,1.5\n2020-01-14,2.5\n2020-01-15,3.5\n"
    assert refusal({"007.csv": rows}, STATIONS)[0] == "not_a_time"


def test_rs_row_names_may_be_dates():
    table = read(b'"X007" "X12"\n"2020-01-13" 1 2\n"2020-01-14" 3 4\n', STATIONS)
    assert (table.times, table.history.tolist()) == (DATES[:2], [[1, 2], [3, 4]])


def test_between_blanks_one_header_may_stand_over_a_date_and_its_clock():
    table = read({"007.txt": "time level\n2020-01-13 07:00 1.5\n2020-01-14 08:00 2.5\n"}, STATIONS)
    assert table.times == ["2020-01-13T07:00:00", "2020-01-14T08:00:00"]


def test_a_gap_between_blanks_does_not_change_the_delimiter():
    rows = "date time level\n2020-01-13 07:00\n2020-01-14 08:00 NA\n2020-01-15 09:00 2\n"
    assert np.nanmax(read({"007.txt": rows}, STATIONS).history) == 2
