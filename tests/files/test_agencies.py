"""The agencies' own formats."""

import numpy as np
import pandas as pd
import pytest

from tests.files.small_history import (
    DATES,
    STATIONS,
    codes,
    read,
    refusal,
    zipped,
)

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


def usgs(parameter, *rows):
    lines = [f"agency_cd\tsite_no\tdatetime\ttz_cd\t1_{parameter}", "5s\t15s\t20d\t6s\t14n"]
    lines += [f"USGS\t12\t2020-01-13 1{hour}:00\t{zone}\t{cell}" for hour, (zone, cell) in enumerate(rows)]
    return "\n".join(lines).encode()


@pytest.mark.parametrize("word", ["Dry", "Zfl"])
def test_a_dry_site_has_no_discharge_and_an_unknown_level(word):
    rows = ("UTC", 1204), ("UTC", word)
    assert read(usgs("00060", *rows), STATIONS).history.tolist() == [[1204], [0]]
    lake = read(usgs("62614", *rows), STATIONS)
    np.testing.assert_array_equal(lake.history, [[1204], [np.nan]])
    assert "dry_readings" in codes(lake)


@pytest.mark.parametrize(("zone", "hour"), [("CST", 16), ("PDT", 17), ("AKDT", 18), ("GST", 0)])
def test_the_usgs_has_its_own_names_of_zones(zone, hour):
    times = read(usgs("00060", (zone, 1), (zone, 2)), STATIONS).times
    assert times[0] == f"2020-01-13T{hour:02}:00:00"


def test_an_unknown_usgs_zone_is_refused_until_the_option_gives_it():
    content = usgs("00060", ("ZP-11", 1))
    assert refusal(content, STATIONS)[0] == "unknown_timezone"
    assert read(content, STATIONS, timezone="UTC-11").times == ["2020-01-13T21:00:00"]


def test_the_dwds_ten_minutes_are_mez_before_2000_and_its_hours_are_not():
    def times(*stamps):
        rows = [f"12;{stamp};3;0.4;eor" for stamp in stamps]
        table = read("\n".join(["STATIONS_ID;MESS_DATUM;QN;RWS_10;eor", *rows]).encode(), STATIONS)
        assert codes(table) == ["stations_unused"]
        return table.times

    assert times(199912312350, 200001010010) == ["1999-12-31T22:50:00", "2000-01-01T00:10:00"]
    assert times(1999123123) == ["1999-12-31T23:00:00"]


def test_a_tide_gauges_preliminary_readings_follow_its_verified_ones():
    [(name, text)] = AGENCIES["co-ops export"][0].items()
    files = {name: text.replace('"0.5","-"', '"0.5","3.9"')}
    stations = b"id,lon,lat\n8518750,5,50\n"
    table = read(files, stations)
    assert (table.history.tolist(), codes(table)) == ([[3.4], [3.9]], ["preliminary_readings"])
    assert np.nanmax(read(files, stations, value_column="Verified").history) == 3.4


def test_a_wholly_preliminary_gauge_joins_a_verified_one():
    [text] = AGENCIES["co-ops export"][0].values()
    files = {"1000001.csv": text.replace('"-","3.4"', '"2.2","-"'), "1000002.csv": text}
    assert read(files, b"id,x\n1000001,0\n1000002,1\n").history[0].tolist() == [2.2, 3.4]
