"""One small history in every container, layout and agency's format that is read."""

import gzip
import io
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from maxlin.errors import RefusalError
from maxlin.files import bulk
from maxlin.operations.budget import Budget
from maxlin.operations.tables import Files, tables
from maxlin.schemas.options import TableOptions

IDS, PLACES = ["007", "12"], [[8.5, 47.25], [-9.25, 46.5]]
DATES, VALUES = ["2020-01-13", "2020-01-14", "2020-01-15"], [[1.5, 2.0], [np.nan, 0.9144], [3.0, 4.0]]
STATIONS = b"station,lon,lat\n007,8.5,47.25\n12,-9.25,46.5\n"
WIDE = pd.DataFrame(VALUES, pd.to_datetime(DATES), IDS)
LONG = pd.DataFrame(
    [
        (name, *place, pd.Timestamp(day), VALUES[t][s])
        for s, (name, place) in enumerate(zip(IDS, PLACES, strict=True))
        for t, day in enumerate(DATES)
    ],
    columns=["station", "lon", "lat", "date", "level"],
)
CSV = LONG.to_csv(index=False).encode()


def read(history, stations=None, budget=None, **options):
    history = (
        [(name, text.encode()) for name, text in history.items()] if isinstance(history, dict) else history
    )
    return tables(Files(history, stations), TableOptions(**options), budget or Budget())


def refusal(*files, **options):
    with pytest.raises(RefusalError) as caught:
        read(*files, **options)
    return caught.value.code, str(caught.value)


def codes(table):
    return [note.code for note in table.warnings]


def each_station(name, above="", header="date,level", line="{day},{value}"):
    files = {}
    for s, (station, (lon, lat)) in enumerate(zip(IDS, PLACES, strict=True)):
        facts = {"id": station, "short": int(station), "lon": lon, "lat": lat}
        rows = (
            line.format(day=day, value=str(VALUES[t][s]).replace("nan", ""), **facts)
            for t, day in enumerate(DATES)
        )
        files[name.format(**facts)] = "\n".join([(above + header).format(**facts), *rows]) + "\n"
    return files


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return content.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=frame is WIDE, startrow=1)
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


PREAMBLE = "Station: {id}\nLatitude: {lat}\nLongitude: {lon}\n\n"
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


GHCN_MONTH = "USC00000001202102{}" + "  120  7" + "  999 G7" + "    5  7" + "-9999   " * 28 + "\n"
AGENCIES = {
    "ghcn .dly": (
        {"a.dly": GHCN_MONTH.format("TMAX") + GHCN_MONTH.format("PRCP")},
        "USC00000001",
        {"value_column": "PRCP"},
        [120, 5],
    ),
    "ghcn by year": (
        {"2021.csv": "USC00000001,20210201,PRCP,12,,,7,\nUSC00000001,20210202,PRCP,99,,X,7,\n"},
        "USC00000001",
        {},
        [12],
    ),
    "co-ops service": (
        {
            "CO-OPS_8518750_wl.csv": (
                "Date Time, Water Level, Sigma, O or I (for verified), F, R, L, Quality \n"
                "2012-10-30 01:00,3.4,0.1,0,0,1,1,v\n"
                "2012-10-30 01:06,9.9,0.1,0,0,1,0,p\n"
            )
        },
        "8518750",
        {},
        [3.4],
    ),
    "co-ops export": (
        {
            "CO-OPS_8518750_met.csv": (
                '"Date","Time (GMT)","Predicted (m)","Preliminary (m)","Verified (m)"\n'
                '"2012/10/30","01:00","0.6","-","3.4"\n'
                '"2012/10/30","02:00","0.5","-","-"\n'
            )
        },
        "8518750",
        {},
        [3.4],
    ),
    "ndbc old and real-time": (
        {
            "44025h1995.txt": "YY MM DD hh WD WSPD WVHT\n95 01 01 00 99 99.0 1.5\n",
            "44025.txt": (
                "#YY  MM DD hh mm WDIR WSPD WVHT\n"
                "#yr  mo dy hr mn degT m/s m\n"
                "2024 01 01 00 50 120 MM 2.5\n"
                "2024 01 01 01 50 120 5 MM\n"
            ),
        },
        "44025",
        {"value_column": "WVHT"},
        [1.5, 2.5],
    ),
    "usgs instantaneous": (
        {
            "iv.txt": (
                "agency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\t1_00060_cd\n"
                "5s\t15s\t20d\t6s\t14n\t10s\n"
                "USGS\t01\t2021-11-07 01:00\tEDT\t5\tA\n"
                "USGS\t01\t2021-11-07 01:00\tEST\t6\tA\n"
                "USGS\t01\t2021-11-07 02:00\tEST\tEqp\tP\n"
            )
        },
        "01",
        {},
        [5, 6],
    ),
    "eca&d joined": (
        {
            "all.txt": (
                "A title\n"
                "\n"
                "STAID, SOUID,    DATE,   RR, Q_RR\n"
                "  1,  7,20210101,  4,  0\n"
                "A title\n"
                "01-06 STAID: station\n"
                "STAID, SOUID,    DATE,   RR, Q_RR\n"
                "  1,  7,20210102, 900,  1\n"
            )
        },
        "1",
        {},
        [4],
    ),
    "dwd hourly": (
        {
            "produkt.txt": (
                "STATIONS_ID;MESS_DATUM;QN_8;  R1;RS_IND;WRTR;eor\n"
                "  44;2021010100;  3; 0.4; 1;-999;eor\n"
                "  44;2021010101;  3;-999; 1;-999;eor\n"
            )
        },
        "00044",
        {},
        [0.4],
    ),
    "knmi hourly": (
        {"uur.txt": "# STN,YYYYMMDD,   HH,   RH\n  260,20210101,   23,   -1\n  260,20210101,   24,    7\n"},
        "260",
        {},
        [0, 7],
    ),
    "nrfa daily": (
        {
            "39001_gdf.csv": (
                "file,timestamp,2021\n"
                "station,id,39001\n"
                "dataType,name,Gauged Daily Flow\n"
                "1883-01-01,277.0\n"
                "1883-01-02,,M\n"
            )
        },
        "39001",
        {},
        [277],
    ),
}


@pytest.mark.parametrize("name", AGENCIES)
def test_an_agencys_file_is_read_without_its_gaps_and_failed_readings(name):
    files, station, options, expected = AGENCIES[name]
    readings = read(files, f"id,lon,lat\n{station},5,50\n".encode(), **options).history
    assert readings[np.isfinite(readings)].tolist() == expected


def test_the_dwds_download_and_noaas_list_of_stations_need_no_preparation():
    site = (
        "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum\n 44; 40; 52.9; 8.2;1969\n 44; 44; "
        "52.9336; 8.237;2007\n"
    )
    download = AGENCIES["dwd hourly"][0] | {
        "Metadaten_Geographie_00044.txt": site,
        "Metadaten_Geraete_44.txt": "?",
    }
    assert read(zipped(download)).grid.locations.tolist() == [[8.237, 52.9336]]
    listing = (
        b"ACW00011604  17.1167  -61.7833   10.1    ST JOHNS\nUSC00000001  40.1000 -101.2000  700.0 KS A, B\n"
    )
    table = read(AGENCIES["ghcn by year"][0], listing)
    assert (table.grid.locations.tolist(), table.covariates["ELEVATION"]) == ([[-101.2, 40.1]], 700)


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


def test_a_fault_names_its_file_and_line():
    files = each_station("{id}.csv", PREAMBLE)
    files["12.csv"] = files["12.csv"].replace("0.9144", "oops")
    assert "Line 7 of '12.csv'" in refusal(files)[1]


def test_ids_that_could_mean_two_stations_are_not_matched():
    assert refusal(CSV.replace(b"007", b"07"), STATIONS + b"7,1,1\n")[0] == "unknown_station"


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


FLAGGED = pd.DataFrame(
    {
        "prcp_attributes": [",,7", ",G,7", ",,7"],
        "date": DATES,
        "station": "ZZC00000001",
        "latitude": 40.0,
        "longitude": -101.0,
        "prcp": [12, 9000, 3],
    }
)


@pytest.mark.parametrize("saved", [FLAGGED, b"My export\n\n" + FLAGGED.to_csv(sep=";", index=False).encode()])
def test_quality_flags_count_in_a_table_that_was_saved_again(saved):
    table = read(saved)
    assert np.nanmax(table.history) == 12
    assert "flagged_readings" in codes(table)
