"""Which sheets of a workbook are read."""

import io

import numpy as np
import openpyxl
import pytest

from tests.files.hostile import xls
from tests.files.small_history import LONG, VALUES, codes, read, refusal, workbook


def with_hidden(state, names, **sheets):
    book = openpyxl.load_workbook(io.BytesIO(workbook(**sheets)))
    for name in names:
        book[name].sheet_state = state
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_its_name(state):
    content = with_hidden(state, ["old"], data=LONG, old=LONG.assign(station=LONG.station + "a"))
    table = read(content)
    np.testing.assert_array_equal(table.history, VALUES)
    assert "hidden sheets 'old'" in table.warnings[0].message
    named = read(content, sheet="old")
    assert (named.grid.ids, codes(named)) == (["007a", "12a"], [])


def test_a_workbook_whose_only_table_is_hidden_says_so():
    content = with_hidden("hidden", ["data"], notes=LONG[["station"]], data=LONG)
    assert "name it with `sheet`" in refusal(content)[1]


def test_a_sheet_of_whole_numbers_in_an_xls_file_is_read():
    rows = [("station", "x", "year", "flow"), ("A", 0, 2001, 5), ("A", 0, 2002, 7), ("B", 3, 2001, 6)]
    cells = [(row, column, cell) for row, line in enumerate(rows) for column, cell in enumerate(line)]
    table = read(xls(cells, notes=[(0, 0, "Flows"), (1, 0, True), (2, 0, False)]))
    np.testing.assert_array_equal(table.history, [[5, 6], [7, np.nan]])
    assert "'notes' has no numbers" in table.warnings[0].message
