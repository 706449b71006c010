"""Many files as one table."""

import tracemalloc

import numpy as np
import pytest

from tests.files.small_history import read

DAYS = np.arange("2020-01-01", "2020-07-01", dtype="datetime64[D]")


def peak_memory(count, header, row):
    files = {
        f"file{n}.csv": "\n".join([header.format(id=f"S{n}"), *(row.format(day=day, n=n) for day in DAYS)])
        for n in range(count)
    }
    stations = "\n".join(["station,x", *(f"S{n},{n}" for n in range(count))]).encode()
    tracemalloc.start()
    try:
        table = read(files, stations, missing="none")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(table.history, np.tile(np.arange(count), (len(DAYS), 1)))
    return peak


@pytest.mark.parametrize(
    ("header", "row"), [("date,{id}", "{day},{n}"), ("date,{id},{id} flag", "{day},{n},A")]
)
def test_memory_grows_in_step_with_files_that_are_headed_by_their_stations(header, row):
    assert peak_memory(120, header, row) < 5 * peak_memory(30, header, row)


def test_wide_files_may_each_have_some_of_the_stations():
    files = {"a.csv": "date,A,B\n2020-01-13,1,2\n", "b.csv": "date,B,C\n2020-01-14,3,4\n"}
    table = read(files, b"station,x\nA,0\nB,1\nC,2\n")
    np.testing.assert_array_equal(table.history, [[1, 2, np.nan], [np.nan, 3, 4]])
