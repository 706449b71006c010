"""Answers by place as CSV and GeoJSON."""

import csv
import io
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan
from typing import Any, TypeAlias

import numpy as np
import orjson

from maxlin.compute.numerics.arrays import Floats, blocks
from maxlin.files import headers

Labels: TypeAlias = Mapping[str, Sequence[str]]
"""Names for the indices of an axis, or of "place"."""
_SHORT_NUMBER = 13
"""A number that takes fewer characters without its last bits was meant to be that short."""


@dataclass(frozen=True)
class Layout:
    """Answers as a table, with a record for each place and each index of the `axes` before it."""

    locations: Floats
    lonlat: bool
    axes: Sequence[str] = ()
    columns: Mapping[str, Any] = field(default_factory=dict)
    """Arrays […axes][place]."""
    names: Sequence[str] | None = None
    """The places' names, if any was given as a station's id."""
    ticks: Sequence[Floats] | None = None
    """If the places are a raster: its coordinates along each axis."""
    times: Sequence[Any] | None = None
    epsg: int | None = None
    quantity: str | None = None

    @property
    def coordinate_names(self) -> list[str]:
        return headers.coordinate_names(self.locations.shape[1], self.lonlat)

    def chunks(self, labels: Labels) -> Iterator[tuple[list[list[float]], dict[str, list[Any]]]]:
        """Some records at a time: their locations, and their other fields by name."""
        labels = {"place": self.names, **labels} if self.names else labels
        shape = np.shape(next(iter(self.columns.values())))
        for part in blocks(int(np.prod(shape)), len(self.columns) + 3):
            index = np.unravel_index(np.arange(part.start, part.stop), shape)
            fields = {}
            for axis, positions in zip((*self.axes, "place"), index, strict=True):
                if axis in labels:
                    fields[axis] = [labels[axis][i] for i in positions.tolist()]
                elif axis != "place":
                    fields[axis] = positions.tolist()
            fields |= {name: values[index].tolist() for name, values in self.columns.items()}
            yield self.locations[index[-1]].tolist(), fields


def _cell(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, so such text gets its mark for plain text."""
    if isinstance(value, str):
        risky = value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r")
        return f"'{value}" if risky else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        if isnan(value):
            return None
        # The last bit of 0.9144000000000001 is the arithmetic's, and no reading's.
        short = f"{value:.{sys.float_info.dig}g}"
        return float(short) if len(short) < _SHORT_NUMBER else value
    return value


def csv_rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def to_csv(layout: Layout, labels: Labels) -> bytes:
    axes = layout.coordinate_names
    parts: list[bytes] = []
    for locations, fields in layout.chunks(labels):
        keys = len(fields) - len(layout.columns)
        if not parts:
            parts.append(csv_rows([[*list(fields)[:keys], *axes, *layout.columns]]))
        rows = zip(locations, zip(*fields.values(), strict=True), strict=True)
        parts.append(csv_rows((*row[:keys], *location, *row[keys:]) for location, row in rows))
    return b"".join(parts)


def to_geojson(layout: Layout, labels: Labels, warnings: list[dict[str, Any]]) -> bytes:
    parts = []
    for locations, fields in layout.chunks(labels):
        features = [
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": [lon - 360 if lon > 180 else lon, lat]},
                "properties": dict(zip(fields, row, strict=True)),
            }
            for (lon, lat), row in zip(locations, zip(*fields.values(), strict=True), strict=True)
        ]
        parts.append(orjson.dumps(features)[1:-1])
    notes = orjson.dumps(warnings)
    return b'{"type":"FeatureCollection","warnings":%b,"features":[%b]}' % (notes, b",".join(parts))
