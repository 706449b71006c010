"""Answers by place as CSV and GeoJSON."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import orjson

from maxlin.compute.numerics.arrays import Floats, blocks

Labels: TypeAlias = Mapping[str, Sequence[str]]
"""Names for the indices of an axis, or of "place"."""


@dataclass(frozen=True)
class Layout:
    """Answers as a table, with a record for each place and each index of the `axes` before it."""

    locations: Floats
    lonlat: bool
    axes: Sequence[str]
    columns: Mapping[str, Any]
    """Arrays […axes][place]."""

    def chunks(self, labels: Labels) -> Iterator[tuple[list[list[float]], dict[str, list[Any]]]]:
        """Some records at a time: their locations, and their other fields by name."""
        shape = np.shape(next(iter(self.columns.values())))
        for part in blocks(int(np.prod(shape)), len(self.columns) + 3):
            index, fields = np.unravel_index(np.arange(part.start, part.stop), shape), {}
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
        return "'" * risky + value
    if isinstance(value, bool):
        return str(value).lower()
    return None if value != value else value


def csv_rows(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def to_csv(layout: Layout, labels: Labels) -> bytes:
    dimension = layout.locations.shape[1]
    axes = list("xyz"[:dimension]) if dimension <= 3 else [f"x{i + 1}" for i in range(dimension)]
    axes = ["lon", "lat"] if layout.lonlat else axes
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
