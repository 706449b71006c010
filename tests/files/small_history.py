"""One small history, and helpers that write it as files and read them."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from maxlin.errors import RefusalError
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


def workbook(**sheets):
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=frame is WIDE, startrow=1)
    return content.getvalue()


PREAMBLE = "Station: {id}\nLatitude: {lat}\nLongitude: {lon}\n\n"
