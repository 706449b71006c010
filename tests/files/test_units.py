"""Readings in two units never share a table, wherever the files state them."""

import numpy as np
import pytest

from tests.files.small_history import LONG, STATIONS, VALUES, WIDE, codes, each_station, read, refusal

HEADS = {
    "brackets": "date,rain ({unit})",
    "a suffix": "date,rain_{unit}",
    "a logger's header": 'date,"Rain, {unit} (LGR S/N: 9{unit}, SEN S/N: 9)"',
    "a line of units": "date,rain\n,{unit}",
    "a logger's lines": '"TOA5","x","CR1000"\n"TIMESTAMP","rain"\n"TS","{unit}"\n"","Tot"',
    "the preamble": "Unit: {unit}\ndate,rain",
    "a comment": "#ts_unitsymbol,{unit}\n#Timestamp,rain",
    "a table above": "Parameter,Beskrivning,Enhet\nRegn,summa,{unit}\n\ndate,rain",
}


def two_files(head, *units):
    names = ("007.csv", "12.csv")
    return {
        name: each_station("{id}.csv", header=head.format(unit=unit))[name]
        for name, unit in zip(names, units, strict=True)
    }


@pytest.mark.parametrize("options", [{}, {"value_column": "rain"}])
@pytest.mark.parametrize("place", HEADS)
def test_files_in_two_units_are_refused_and_in_two_spellings_read(place, options):
    code, detail = refusal(two_files(HEADS[place], "mm", "in"), STATIONS, **options)
    assert code == "mixed_units"
    assert "'in' in '12.csv'" in detail
    table = read(two_files(HEADS[place], "mm", "millimetres"), STATIONS, **options)
    np.testing.assert_array_equal(table.history, VALUES)


@pytest.mark.parametrize("place", ["brackets", "a suffix"])
def test_naming_one_units_column_does_not_lose_the_other_file(place):
    name = HEADS[place].format(unit="mm").removeprefix("date,")
    assert refusal(two_files(HEADS[place], "mm", "in"), STATIONS, value_column=name)[0] == "mixed_units"


def test_a_file_without_the_named_column_is_pointed_out():
    files = two_files("date,{unit}", "rain", "snow")
    assert "column_absent" in codes(read(files, STATIONS, value_column="rain"))


def test_a_line_of_units_joins_the_header_of_the_readings_alone():
    table = read(b"station,lon,lat,elevation,year,rain\n,degW,degN,m,,mm\nA,5,50,410,2001,20\n")
    assert (table.quantity, list(table.covariates)) == ("rain (mm)", ["elevation"])
    assert table.grid.locations.tolist() == [[-5, 50]]


def test_a_wide_table_may_have_a_line_of_one_unit_or_of_names():
    def under_header(line):
        return WIDE.to_csv(index_label="date").replace("\n", f"\n{line}\n", 1).encode()

    assert refusal(under_header(",m,ft"), STATIONS)[0] == "mixed_units"
    for line in (",m,m", ",Pier,Quay"):
        np.testing.assert_array_equal(read(under_header(line), STATIONS).history, VALUES)


@pytest.mark.parametrize("header", ["unit", "Units", "UOM", "level_unit", "Einheit"])
def test_a_column_of_mixed_units_is_refused_with_a_remedy_that_works(header):
    mixed = LONG.assign(**{header: ["m", "m", "metres", "ft", "ft", "ft"]})
    files = {f"{station}.csv": rows.to_csv(index=False) for station, rows in mixed.groupby("station")}
    for history in (mixed, files):
        code, detail = refusal(history)
        assert code == "mixed_units"
        table = read(history, where=detail.rpartition("`where` to ")[2])
        assert (table.history.ravel()[[0, 2]].tolist(), table.quantity) == ([1.5, 3], "level (m)")


def test_only_the_units_of_the_chosen_readings_count():
    table = LONG.assign(level_unit=["m", "", *"mmmm"], wind=range(6), wind_unit=["kn", "m/s"] * 3)
    assert read(table, value_column="level").quantity == "level (m)"
    assert refusal(table, value_column="wind")[0] == "mixed_units"


def test_units_in_the_readings_own_cells_are_refused():
    assert "one unit" in refusal({"007.csv": "date,rain\n2020-01-13,3.7 mm\n2020-01-14,1 cm"}, STATIONS)[1]
