"""JSON arrays of numbers as NumPy arrays, checked without a Pydantic step for each number."""

import struct
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Annotated, Any

import numpy as np
from pydantic_core import CoreSchema, core_schema

from maxlin.compute.numerics.arrays import Floats
from maxlin.schemas.base import LARGEST, mistake

MOST_AXES = 64
_FORMS = ["a number", "a list of numbers", "a list of lists of numbers"]
_FEW = 200
"""More numbers than this are quicker to pack than to check one by one."""


def to_array(
    value: Any,
    depths: tuple[int, ...],
    nulls: bool = False,
    bounds: tuple[float, float] = (-LARGEST, LARGEST),
    rule: str = "",
) -> Floats:
    """Numbers nested to one of these depths, within bounds that `rule` puts into words. With `nulls`,
    null becomes NaN."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        shape = value.shape
        flat = None
    else:
        shape, flat = _flatten(value, max(depths))
    if len(shape) not in depths:
        raise mistake("wrong_shape", f"This should be {' or '.join(_FORMS[depth] for depth in depths)}.")
    if 0 in shape:
        raise mistake("empty_list", "This list is empty. Give at least one number.")
    numbers = np.asarray(value, float) if flat is None else _numbers(flat, shape, nulls)
    # Pointing at an extreme is much quicker than reducing to it, and stops at a NaN.
    if bounds[0] <= numbers.flat[numbers.argmin()] and numbers.flat[numbers.argmax()] <= bounds[1]:
        return numbers
    if (wrong := np.abs(numbers) > LARGEST if nulls else ~(np.abs(numbers) <= LARGEST)).any():
        raise mistake("not_finite", f"This should be a finite number within ±{LARGEST:g}.", *first(wrong))
    if (wrong := (numbers < bounds[0]) | (numbers > bounds[1])).any():
        raise mistake("out_of_range", f"This should be {rule}.", *first(wrong))
    return numbers


def first(wrong: Any) -> list[int]:
    """The path to the first true entry."""
    return [int(index) for index in np.unravel_index(np.argmax(wrong), np.shape(wrong))]


def _flatten(value: Any, deepest: int) -> tuple[tuple[int, ...], list[Any]]:
    if not isinstance(value, list):
        return (), [value]
    if deepest < 2 or not value or not isinstance(value[0], list):
        return (len(value),), value
    width = len(value[0])
    if set(map(type, value)) != {list} or set(map(len, value)) != {width}:
        row = next(i for i, one in enumerate(value) if not isinstance(one, list) or len(one) != width)
        found = f"has {len(value[row])} entries" if isinstance(value[row], list) else "is not a list"
        detail = f"Row {row} {found}, but row 0 has {width} entries. Make all rows equally long."
        raise mistake("ragged_rows", detail, row)
    return (len(value), width), list(chain.from_iterable(value))


def _numbers(flat: list[Any], shape: tuple[int, ...], nulls: bool) -> Floats:
    allowed = {float, int, type(None)} if nulls else {float, int}
    if len(flat) > _FEW:
        with suppress(TypeError, struct.error):
            numbers = np.empty(len(flat))
            struct.pack_into(f"{len(flat)}d", numbers.data, 0, *flat)
            # Booleans pass for 0 and 1, so only those need a second look.
            if bool not in {type(flat[i]) for i in (numbers * numbers == numbers).nonzero()[0].tolist()}:
                return numbers.reshape(shape)
    if allowed.issuperset(map(type, flat)):
        return np.array(flat, float).reshape(shape)
    index = next(i for i, one in enumerate(flat) if type(one) not in allowed)
    kinds = {bool: "a boolean", str: "text", list: "a list", dict: "an object", type(None): "null"}
    remedy = "Write a number, or null for a missing reading." if nulls else "Write a number."
    code = "boolean_for_number" if isinstance(flat[index], bool) else "not_a_number"
    path = (int(i) for i in np.unravel_index(index, shape))
    raise mistake(code, f"This is {kinds.get(type(flat[index]), 'no number')}. {remedy}", *path)


def json_schema(depths: tuple[int, ...], item: dict[str, Any], **list_rules: Any) -> dict[str, Any]:
    def nested(depth: int) -> dict[str, Any]:
        return {"type": "array", "items": nested(depth - 1), **list_rules} if depth else item

    return nested(depths[0]) if len(depths) == 1 else {"anyOf": [nested(depth) for depth in depths]}


def _as_lists(value: Any) -> Any:
    return np.asarray(value).tolist()


_IN_JSON = core_schema.plain_serializer_function_ser_schema(_as_lists, when_used="json")


@dataclass(frozen=True)
class Numbers:
    """Marks a field as numbers nested to one of these depths."""

    depths: tuple[int, ...]
    nulls: bool = False
    least: float = -LARGEST
    most: float = LARGEST
    rule: str = ""
    """`least` and `most` in words."""

    def validate(self, value: Any) -> Floats:
        return to_array(value, self.depths, self.nulls, (self.least, self.most), self.rule)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.validate, serialization=_IN_JSON)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, Any]:
        bounds = {k: v for k, v in (("minimum", self.least), ("maximum", self.most)) if abs(v) != LARGEST}
        return json_schema(
            self.depths, {"type": ["number", "null"] if self.nulls else "number", **bounds}, minItems=1
        )


@dataclass(frozen=True)
class Results:
    """Marks a field of a reply as an array of one of these depths, in which NaN is null."""

    depths: tuple[int, ...]
    kind: str = "number"

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.any_schema(serialization=_IN_JSON)

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, Any]:
        return json_schema(self.depths, {"type": [self.kind, "null"]})


Vector = Annotated[Floats, Numbers((1,))]
Matrix = Annotated[Floats, Numbers((2,))]
Locations = Annotated[Floats, Numbers((1, 2))]
NotNegativeMatrix = Annotated[Floats, Numbers((2,), least=0, rule="0 or more")]
Figure = Annotated[float, Results((0,))]
Figures = Annotated[Floats, Results((1,))]
