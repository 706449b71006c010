"""The Arrow table in a Parquet file."""

from typing import Any, NamedTuple

import numpy as np

from maxlin.errors import quoted
from maxlin.extras import need
from maxlin.files.binary.guard import Guard, UnreadableError
from maxlin.files.binary.process import Format

_LEAST_CELL_BYTES = 2
"""What a cell would take in CSV: a digit and a comma."""
_LONGEST_NAME = 100
"""Repeats of a text up to this length count as any other cell, since long tables repeat stations' names."""


class ParquetTable(NamedTuple):
    """An Arrow table that came from a file, in which pandas may have left its index."""

    table: Any


def _table(content: bytes, guard: Guard) -> ParquetTable:
    parquet = need("pyarrow.parquet", "Reading Parquet")
    arrow = need("pyarrow", "Reading Parquet")
    compute = need("pyarrow.compute", "Reading Parquet")
    with guard.sealed():
        metadata = parquet.read_metadata(arrow.BufferReader(content))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        _require_self_contained(chunks)
        guard.take(sum(map(_size, groups)))
        file = parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=_dictionary_columns(chunks))
        table = file.read(use_threads=False)
        table.validate(full=True)
        for column in table.columns:
            for piece in column.chunks:
                guard.take(_long_texts(arrow, compute, piece))
    return ParquetTable(table)


def _require_self_contained(chunks: list[Any]) -> None:
    for chunk in chunks:
        if chunk.file_path:
            fact = f"The column {quoted(chunk.path_in_schema)} keeps its data in another file."
            raise UnreadableError("not_self_contained", f"{fact} Send the files that hold the data.")


def _size(group: Any) -> int:
    """The bytes that a row group says it has, or those of its cells if that is more."""
    return int(max(group.total_byte_size, _LEAST_CELL_BYTES * group.num_rows * group.num_columns, 0))


def _dictionary_columns(chunks: list[Any]) -> list[str]:
    """The columns of text that can be read without a copy of the text for each row."""
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    deltas = {chunk.path_in_schema for chunk in chunks if any("DELTA" in name for name in chunk.encodings)}
    return sorted(texts - deltas)


def _long_texts(arrow: Any, compute: Any, piece: Any) -> int:
    """By how many bytes the cells of a piece of a column are longer than names."""
    coded = arrow.types.is_dictionary(piece.type)
    try:
        lengths = compute.binary_length(piece.dictionary if coded else piece)
    except arrow.ArrowNotImplementedError:  # these are no texts
        return 0
    if (compute.max(lengths).as_py() or 0) <= _LONGEST_NAME:
        return 0
    if coded:
        lengths = lengths.take(piece.indices)
    excess = np.from_dlpack(lengths.drop_null()).astype(np.int64) - _LONGEST_NAME
    return int(excess[excess > 0].sum())


PARQUET = Format("Parquet file", _table)
