"""The regular middle of a large text, read by pyarrow where that is installed.

Titles, comments and footnotes stand at the ends of a file, and go through the slower, tolerant reader. So
does the middle if anything in it is not a plain row, which is why both always give the same table.
"""

import re
from importlib.util import find_spec
from typing import Any

import numpy as np

from maxlin.compute.numerics.arrays import Ints
from maxlin.files.columns import Column

_HEAD = 100_000
_TAIL = 5_000
"""The characters at each end that are left to the tolerant reader."""
_LEAST_HEAD_ROWS = 200
"""With so many lines that have digits, the head holds the whole preamble."""


def split(text: str, delimiter: str) -> tuple[str, str, str]:
    """A text's head, middle and tail, each of whole lines. The last two are empty if there is no gain."""
    start = text.find("\n", _HEAD) + 1
    stop = text.rfind("\n", 0, max(len(text) - _TAIL, 0)) + 1
    if delimiter == " " or not 0 < 2 * start < stop or find_spec("pyarrow") is None:
        return text, "", ""
    head = text[:start]
    tail = text[stop:]
    holds_the_preamble = len(re.findall(r"^[^#\n]*\d", head, re.MULTILINE)) >= _LEAST_HEAD_ROWS
    cuts_a_quoted_cell = head.count('"') % 2 or tail.count('"') % 2
    if not holds_the_preamble or cuts_a_quoted_cell:
        return text, "", ""
    return head, text[start:stop], tail


def read(text: str, delimiter: str, width: int, before: int) -> list[Column] | None:
    """The columns of a text with so many lines before it; None unless all its rows are plain."""
    import pyarrow as pa
    from pyarrow import csv

    data = text.encode()
    names = [str(index) for index in range(width)]
    kind = pa.dictionary(pa.int32(), pa.string())
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=dict.fromkeys(names, kind), check_utf8=False),
            pa.system_memory_pool(),
        ).unify_dictionaries(pa.system_memory_pool())
    except pa.ArrowInvalid:
        return None
    lengths = np.diff(np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")), prepend=-1)
    lines = before + 1 + np.flatnonzero(lengths > 2)
    if len(lines) != table.num_rows or not len(lines):
        return None
    columns = [
        Column(
            "", part.chunk(0).dictionary.to_pylist(), np.concatenate([_codes(c) for c in part.chunks]), lines
        )
        for part in table.columns
    ]
    return columns if _are_plain(columns) else None


def _are_plain(columns: list[Column]) -> bool:
    """Whether some column has a number or a date in every row, and no row is a comment or has quotes."""
    texts = ["\n" + "\n".join(column.texts) for column in columns]
    all_digits = any(not re.search(r"\n(?! *-?\d)", joined) for joined in texts)
    odd = re.search(r"\n *#", texts[0]) or any('"' in joined for joined in texts)
    return all_digits and not odd


def _codes(chunk: Any) -> Ints:
    """`to_numpy` would import pandas."""
    indices = chunk.indices
    return np.frombuffer(indices.buffers()[1], np.int32, len(indices), 4 * indices.offset)
