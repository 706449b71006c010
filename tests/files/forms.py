"""The small history in every container and layout that is read."""

import gzip
import io
import tarfile

import numpy as np
import pandas as pd
import polars as pl
import xarray as xr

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
