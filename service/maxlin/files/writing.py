"""Answers by place as CSV and GeoJSON."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from maxlin.compute.numerics.arrays import Floats, blocks


@dataclass(frozen=True)
class Records:
    """One record for each place, and for each index of the axes before it."""

    locations: Floats
    lonlat: bool
    axes: Sequence[str]
    columns: Mapping[str, Any]
    """[…axes][place]."""
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Names for the indices of an axis, or of "place"."""

    def chunks(self) -> Iterator[tuple[list[list[float]], dict[str, list[Any]]]]:
        """Some records at a time: their locations, and their other fields by name."""
        shape = np.shape(next(iter(self.columns.values())))
        for part in blocks(int(np.prod(shape)), len(self.columns) + 3):
            index = np.unravel_index(np.arange(part.start, part.stop), shape)
            fields = {}
            for axis, own in zip((*self.axes, "place"), index, strict=True):
                if axis in self.labels:
                    fields[axis] = [self.labels[axis][i] for i in own.tolist()]
                elif axis != "place":
                    fields[axis] = own.tolist()
            fields |= {name: values[index].tolist() for name, values in self.columns.items()}
            yield self.locations[index[-1]].tolist(), fields


def _cell(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, so such text gets its mark for plain text."""
    if isinstance(value, str):
        return (
            f"'{value}" if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r") else value
        )
    if isinstance(value, bool):
        return str(value).lower()
    return None if value != value else value


def csv_rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def to_csv(records: Records) -> bytes:
    dimension = records.locations.shape[1]
    axes = (
        ["lon", "lat"]
        if records.lonlat
        else list("xyz"[:dimension])
        if dimension <= 3
        else [f"x{i + 1}" for i in range(dimension)]
    )
    parts: list[bytes] = []
    for locations, fields in records.chunks():
        keys = len(fields) - len(records.columns)
        if not parts:
            parts.append(csv_rows([[*list(fields)[:keys], *axes, *records.columns]]))
        rows = zip(locations, zip(*fields.values(), strict=True), strict=True)
        parts.append(csv_rows((*row[:keys], *location, *row[keys:]) for location, row in rows))
    return b"".join(parts)


def to_geojson(records: Records, warnings: list[dict[str, Any]]) -> bytes:
    parts = []
    for locations, fields in records.chunks():
        features = [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": [lon - 360 if lon > 180 else lon, lat]},
                "properties": dict(zip(fields, row, strict=True)),
            }
            for (lon, lat), row in zip(locations, zip(*fields.values(), strict=True), strict=True)
        ]
        parts.append(orjson.dumps(features)[1:-1])
    return b'{"type":"FeatureCollection","warnings":%b,"features":[%b]}' % (
        orjson.dumps(warnings),
        b",".join(parts),
    )
