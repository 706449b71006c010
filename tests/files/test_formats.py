"""One small history in every container and layout that is read."""

import gzip
import io
import sys
import tarfile

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from maxlin.files import bulk
from maxlin.operations.budget import Budget
from tests.files.small_history import (
    CSV,
    DATES,
    IDS,
    LONG,
    PLACES,
    PREAMBLE,
    STATIONS,
    VALUES,
    WIDE,
    each_station,
    read,
    refusal,
    workbook,
    zipped,
)


def tarred(files):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return content.getvalue()


def cf(layout):
    lon, lat = np.transpose(PLACES)
    sites = {
        "code": ("site", IDS, {"cf_role": "timeseries_id"}),
        "east": ("site", lon, {"units": "degrees_east"}),
        "north": ("site", lat, {"standard_name": "latitude"}),
    }
    times, values = pd.to_datetime(DATES).values, np.array(VALUES, np.float32)
    ragged = {"level": ("obs", values.T.ravel()), "time": ("obs", np.tile(times, 2))}
    variables = {
        "orthogonal": {"level": (("time", "site"), values), "time": times},
        "incomplete": {"level": (("site", "obs"), values.T), "time": (("site", "obs"), [times] * 2)},
        "contiguous": ragged | {"size": ("site", [3, 3], {"sample_dimension": "obs"})},
        "indexed": ragged | {"which": ("obs", [0, 0, 0, 1, 1, 1], {"instance_dimension": "site"})},
    }
    return xr.Dataset(variables[layout], sites)


FORMS = {
    "gzip": lambda: [gzip.compress(CSV)],
    "ids in the names": lambda: [each_station("rain_{short}_2020.csv"), STATIONS],
    "ids in the folders": lambda: [each_station("{id}/data.csv"), STATIONS],
    "a header for each": lambda: [each_station("{id}.csv", header="date,level at {id}"), STATIONS],
    "all in the preamble": lambda: [each_station("export{short}.csv", PREAMBLE)],
    "all in one comment": lambda: [each_station("f{short}.csv", "# station={id} lat={lat} lon={lon}\n")],
    "a preamble of cells": lambda: [each_station("f{short}.csv", PREAMBLE.replace(": ", ","))],
    "all in the name": lambda: [each_station("{id}_lat{lat}_lon{lon}.csv")],
    "a zip with its list": lambda: [
        zipped(
            each_station("d/{id}.csv")
            | {"d/stations.csv": STATIONS, "README.txt": "Hello", "__MACOSX/d/._x": "?"}
        )
    ],
    "a tar": lambda: [tarred(each_station("{id}.csv", PREAMBLE))],
    "a file for each time": lambda: [{day: WIDE.loc[[day]].to_csv() for day in DATES}, STATIONS],
    "zeros lost": lambda: [CSV.replace(b"007", b"7"), STATIONS],
    "a total row": lambda: [WIDE.to_csv().encode() + b"Total,4.5,6.9\n", STATIONS],
    "a total column": lambda: [WIDE.assign(Total=9).to_csv().encode(), STATIONS],
    "serial dates": lambda: [
        CSV.replace(b"2020-01-13", b"43843").replace(b"2020-01-14", b"43844").replace(b"2020-01-15", b"43845")
    ],
    "a fill value": lambda: [CSV.replace(b",\n", b",9.96921e36\n")],
    "99.99": lambda: [CSV.replace(b",\n", b",99.99\n")],
    "a workbook": lambda: [workbook(notes=pd.DataFrame({"About": ["Levels"]}), data=LONG)],
    "a workbook with its list": lambda: [workbook(data=WIDE, Stations=LONG.iloc[::3, :3])],
    "parquet": lambda: [LONG.to_parquet()],
    "wide parquet": lambda: [WIDE.to_parquet(), STATIONS],
    "pandas": lambda: [LONG],
    "filtered pandas": lambda: [LONG.set_axis(range(5, 11))],
    "pandas with an index": lambda: [LONG.set_index(["station", "date"])],
    "wide pandas": lambda: [WIDE, pd.DataFrame(PLACES, IDS, ["lon", "lat"])],
    "polars": lambda: [pl.from_pandas(LONG)],
    **{
        layout: lambda layout=layout: [cf(layout)]
        for layout in ("orthogonal", "incomplete", "contiguous", "indexed")
    },
    "a data array": lambda: [cf("orthogonal")["level"]],
    "netcdf 3": lambda: [bytes(cf("contiguous").to_netcdf(engine="scipy"))],
    "netcdf 4": lambda: [bytes(cf("orthogonal").to_netcdf(engine="netcdf4"))],
    "netcdf for each": lambda: [
        [(f"{s}.nc", bytes(cf("orthogonal").isel(site=s).to_netcdf(engine="scipy"))) for s in (0, 1)]
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    table = read(*FORMS[form]())
    assert (table.grid.ids, table.grid.locations.tolist(), table.times) == (IDS, PLACES, DATES)
    np.testing.assert_array_equal(table.history, VALUES)


def test_a_fault_names_its_file_and_line():
    files = each_station("{id}.csv", PREAMBLE)
    files["12.csv"] = files["12.csv"].replace("0.9144", "oops")
    assert "Line 7 of '12.csv'" in refusal(files)[1]


@pytest.mark.parametrize(
    "form", ["gzip", "a tar", "a zip with its list", "a workbook", "parquet", "netcdf 4"]
)
def test_what_is_unpacked_counts_against_the_limit_and_a_cut_file_is_refused(form):
    [content] = FORMS[form]()
    assert refusal(content, None, Budget(unpacked_bytes=40))[0] == "body_too_large"
    assert refusal(content[: 30 + len(content) // 20])[0] in ("not_compressed", "not_a_table")


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    content = LONG.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "maxlin[tables]" in refusal(content)[1]


@pytest.mark.parametrize(
    "middle",
    ["", "\n", "# a comment,on,the,file\n", "station,x,year,level\n", ",,,\n", 'S1,1, "9",2\n', "S1,1,9\n"],
)
def test_a_large_file_reads_alike_with_and_without_pyarrow(middle, monkeypatch, rng):
    rows = [
        f"S{i % 9},{i % 9},{1000 + i // 9},{'' if i % 50 == 0 else rng.integers(99)}\n" for i in range(20_000)
    ]
    text = "".join(["Levels\nstation,x,year,level\n", *rows[:12_000], middle, *rows[12_000:], "Source: us\n"])
    wrong = text.replace("\nS3,3,2500,", "\nS3,3,2500,x")
    quick, error = read({"": text}), refusal({"": wrong})
    monkeypatch.setattr(bulk, "find_spec", lambda name: None)
    np.testing.assert_array_equal(quick.history, read({"": text}).history)
    assert error == refusal({"": wrong})


def test_netcdf_flags_and_unwritten_packed_cells_are_gaps(tmp_path):
    with netCDF4.Dataset(tmp_path / "h.nc", "w") as file:
        file.createDimension("time", 3)
        file.createDimension("station", 2)
        file.createVariable("time", "f8", "time").units = "days since 2020-01-13"
        file["time"][:] = [0, 1, 2]
        for name, values in zip(("lon", "lat"), np.transpose(PLACES), strict=True):
            file.createVariable(name, "f8", "station")[:] = values
        level, flags = (file.createVariable(name, "i2", ("time", "station")) for name in ("h", "h_qc"))
        level.setncatts({"scale_factor": 0.001, "add_offset": 1.0, "ancillary_variables": "h_qc"})
        flags.setncatts({"flag_values": [1, 2, 4], "flag_meanings": "good_data probably_good_data bad_data"})
        level[:2], flags[:] = [[1.5, 9.5], [2, 3]], [[1, 4], [2, 1], [1, 1]]
    content = (tmp_path / "h.nc").read_bytes()
    np.testing.assert_allclose(read(content).history[:2], [[1.5, np.nan], [2, 3]])
    assert np.nanmin(read(content).history) == 1.5
    assert np.isnan(read(content, where="h_qc!=2").history[1, 0])


def test_day_numbers_under_any_header_and_lazy_frames_are_read():
    assert read(LONG.drop(columns="date").assign(Time=[43843, 43844, 43845] * 2)).times == DATES
    assert read(pl.read_csv(CSV).lazy()).times == DATES
