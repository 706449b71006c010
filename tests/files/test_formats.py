"""One small history in every container, layout and agency's format that is read."""

import gzip
import io
import sys
import tarfile
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from maxlin.errors import RefusalError
from maxlin.files import bulk
from maxlin.operations.budget import Budget
from maxlin.operations.tables import Files, places, tables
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
        "Prcp Attributes": [",,7", ",G,7", ",,7"],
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


ONE_STATION = "date,level\n2020-01-13,1.5\n2020-01-14,2.5\n"


@pytest.mark.parametrize(
    ("latitude", "longitude"),
    [("33° 30' 00\" S", "70° 15' 00\" W"), ("33°30'00\"S", "70°15'00''W"), ("33.5 South", "70.25 deg west")],
)
def test_a_preamble_keeps_its_hemispheres(latitude, longitude):
    table = read({"a.csv": f"Station: A\nLatitude: {latitude}\nLongitude: {longitude}\n{ONE_STATION}"})
    np.testing.assert_allclose(table.grid.locations, [[-70.25, -33.5]])


def test_headers_may_count_to_the_south_and_the_west():
    table = read("station,Latitude (°S),Longitude (°W),year,level\nA,33.5,70.25,2020,1\n".encode())
    np.testing.assert_allclose(table.grid.locations, [[-70.25, -33.5]])
    assert "coordinates_negated" in codes(table)


@pytest.mark.parametrize("header", ["Quality Code", "level_qc", "Grade", "Symbol", "validity", "Qualität"])
def test_a_column_of_flags_is_pointed_out_and_can_be_used(header):
    content = LONG.assign(**{header: [1, 1, 4, 1, 1, 1]}).to_csv(index=False).encode()
    assert "flags_ignored" in codes(read(content))
    assert np.isnan(read(content, where=f"{header}!=4").history[2, 0])


def test_files_of_other_units_are_refused_and_of_other_names_pointed_out():
    def files(*names):
        return {f"{i}.csv": ONE_STATION.replace("level", name) for i, name in zip(IDS, names, strict=True)}

    assert refusal(files("level (m)", "level (ft)"), STATIONS)[0] == "mixed_units"
    assert "columns_joined" in codes(read(files("flow", "stage"), STATIONS))
    assert codes(read(files(*IDS), STATIONS)) == []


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


def test_a_blended_series_belongs_to_its_station_whatever_its_sources():
    text = "This is the blended series of station X (STAID: 12).\n\n SOUID,    DATE,   TX, Q_TX\n"
    table = read({"tx.txt": f"{text}     7,20200113,  100,    0\n 35381,20200114,  101,    0\n"}, STATIONS)
    assert (table.grid.ids, table.history.tolist()) == (["12"], [[100], [101]])


def test_either_of_two_usgs_parameters_can_be_chosen_as_the_error_spells_it():
    head = "agency_cd\tsite_no\tdatetime\t69_00060_00003\t70_00065_00003\n5s\t15s\t20d\t14n\t14n\n"
    content = f"{head}USGS\t12\t2020-01-13\t50\t1.5\nUSGS\t12\t2020-01-14\t60\t1.7\n".encode()
    assert "'00065_00003'" in refusal(content, STATIONS)[1]
    for name in ("00065_00003", "70_00065_00003"):
        assert read(content, STATIONS, value_column=name).history.tolist() == [[1.5], [1.7]]


@pytest.mark.parametrize("name", ["PRES", "BAR"])
def test_a_buoys_pressure_is_one_record_under_its_old_and_new_header(name):
    files = {
        "00012h2003.txt": "YYYY MM DD hh WSPD BAR\n2003 01 01 00 5.0 1001.0\n",
        "00012h2021.txt": "#YY MM DD hh mm WSPD PRES\n2021 01 01 00 00 6.0 1002.0\n",
    }
    assert read(files, STATIONS, value_column=name).history.tolist() == [[1001], [1002]]


def test_a_british_water_year_begins_at_nine():
    peaks = "2003-01-02 09:00:00Z,202,1\n2004-10-01 03:00:00Z,903,1\n2005-03-01 09:00:00Z,204,1"
    table = read(f"[STATION NUMBER]\n12\n[END]\n[AM Values]\n{peaks}\n[END]\n".encode(), STATIONS)
    assert table.history.ravel().tolist() == [202, 903, 204]


@pytest.mark.parametrize("code", [8888, 9.999, -9.99])
def test_rarer_codes_for_a_gap_are_known(code):
    table = read(LONG.assign(level=[1.1, code, 1.2, code, 0.9, 1.3]))
    assert np.isnan(table.history).sum() == 2


def test_day_numbers_under_any_header_and_lazy_frames_are_read():
    assert read(LONG.drop(columns="date").assign(Time=[43843, 43844, 43845] * 2)).times == DATES
    assert read(pl.read_csv(CSV).lazy()).times == DATES


def test_the_stations_names_come_along_beside_their_ids():
    stations = b"id,name,lon,lat\n12,Quay,-9.25,46.5\n007,Pier,8.5,47.25\n"
    assert read(WIDE, stations).names == ["Pier", "Quay"]
    assert read(LONG.assign(name=["Pier"] * 3 + ["Quay"] * 3)).names == ["Pier", "Quay"]
    assert read(LONG).names is None


def test_a_total_row_is_no_place():
    found = places(b"name,lon,lat,elevation\nDam,11,50,400\nTotal,11,50,400\n", TableOptions(), Budget())
    assert (found.names, found.at.tolist(), codes(found)) == (["Dam"], [[11, 50]], ["lines_skipped"])
