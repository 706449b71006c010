"""What all schemas share, and how their errors reach the user."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, ValidationError
from pydantic_core import ErrorDetails, PydanticCustomError

from maxlin.errors import Fault, InvalidError, quoted

LARGEST = 1e100
"""Numbers stay within this, so that their squares and products are numbers too."""

LONGEST_NAME = 200

_MOST_FAULTS = 10
_COUNTLESS_FAULTS = 1000
"""Listing more than this would take longer than any answer."""
_LONGEST_KEY = 80
"""A user's key is cut to this in a pointer, and before it is compared with the fields' names."""


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    by_station: ClassVar[tuple[str, ...]] = ()
    """In a part of a model: the fields that may have a row for each station, which an update must follow."""

    def document(self) -> dict[str, Any]:
        """As JSON has it, but with NumPy arrays for arrays of numbers, and NaN for null."""
        return self.model_dump(by_alias=True, exclude_none=True)


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Real = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Positive = Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)]
NotNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, le=10**12), BeforeValidator(_whole)]
Seed = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_whole)]
Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]

ONE_OR_LIST = Discriminator(lambda value: "<list>" if isinstance(value, list) else "<one>")
"""For a union whose members have these two tags. Pointers leave out any tag in angle brackets."""


def described(description: str, example: Any, **options: Any) -> Any:
    """A field with its line and its example for the OpenAPI file."""
    return Field(description=description, examples=[example], **options)


def mistake(code: str, detail: str, *path: str | int) -> PydanticCustomError:
    """For a validator to raise. `path` leads from what is validated to what is wrong."""
    return PydanticCustomError(code, "{detail}", {"detail": detail, "path": path})


S = TypeVar("S", bound=Schema)


def validated(schema: type[S], data: object, *, strict: bool | None = None) -> S:
    """The schema's instance, or an `InvalidError` that points at each fault."""
    try:
        return schema.model_validate(data, strict=strict)
    except ValidationError as error:
        if error.error_count() > _COUNTLESS_FAULTS:
            detail = f"Over {_COUNTLESS_FAULTS:,} fields are unknown or wrong. See /docs for this route's."
            raise InvalidError("invalid_request", "", detail) from None
        found = error.errors(include_url=False)[:_MOST_FAULTS]
        faults = [Fault(_pointer(one, data), _detail(one, found)) for one in found]
        code = found[0]["type"] if "path" in found[0].get("ctx", {}) else "invalid_request"
        raise InvalidError(code, *faults[0], faults[1:]) from None


def _pointer(error: ErrorDetails, data: object) -> str:
    """Pydantic's location without the names of union members, which are not in the user's document."""
    steps: list[str | int] = []
    tag_seen = False
    for step in error["loc"]:
        is_tag = isinstance(data, Mapping) and not tag_seen and step in (data.get("family"), data.get("name"))
        in_brackets = isinstance(step, str) and step.startswith("<") and error["type"] != "extra_forbidden"
        if (is_tag and steps) or in_brackets:
            tag_seen = is_tag
            continue
        steps.append(step)
        tag_seen = False
        if isinstance(data, Mapping):
            data = data.get(step)
        else:
            data = data[step] if isinstance(data, list) and isinstance(step, int) else None
    context = error.get("ctx", {})
    if error["type"].startswith("union_tag"):
        steps.append(context["discriminator"].strip("'"))
    return _joined([*steps, *context.get("path", ())])


def _detail(error: ErrorDetails, others: list[ErrorDetails]) -> str:
    kind = error["type"]
    context = error.get("ctx", {})
    value = error["input"]
    name = str(error["loc"][-1]) if error["loc"] else ""
    if kind == "extra_forbidden":
        missing = [str(other["loc"][-1]) for other in others if other["type"] == "missing"]
        close = get_close_matches(name[:_LONGEST_KEY], missing, 1)
        hint = f"Did you mean {quoted(close[0])}?" if close else "Remove it, or see /docs for the fields."
        return f"{quoted(name)} is not a field here. {hint}"
    if kind == "missing":
        return f"{quoted(name)} is required. Add it; /docs has an example."
    if kind == "union_tag_invalid":
        return f"{quoted(context['tag'])} is not known. Use one of {context['expected_tags']}."
    if kind == "union_tag_not_found":
        return f"Add {context['discriminator']}, which says what kind this is."
    if kind in ("model_type", "model_attributes_type"):
        return "This should be a JSON object; /docs has an example."
    if isinstance(value, bool) and kind in ("float_type", "int_type"):
        return "This is a boolean. Write a number."
    if kind == "string_type":
        return "This should be text. Put it in quotes."
    bound = context.get("ge", context.get("le"))
    if bound == 1 / LARGEST:
        return f"This should be greater than 0, and at least {bound:g}."
    if bound in (LARGEST, -LARGEST):
        return f"This should lie within ±{LARGEST:g}."
    return error["msg"].replace("Input should", "This should").rstrip(".") + "."


def _joined(steps: Iterable[str | int]) -> str:
    return "".join("/" + str(step)[:_LONGEST_KEY].replace("~", "~0").replace("/", "~1") for step in steps)


@contextmanager
def in_field(*path: str | int) -> Iterator[None]:
    """Puts `path` before the path of any `mistake` that is raised inside."""
    try:
        yield
    except PydanticCustomError as error:
        context = error.context or {}
        raise mistake(error.type, context["detail"], *path, *context["path"]) from None


@contextmanager
def in_request(*path: str | int) -> Iterator[None]:
    """Turns a `mistake` that is raised inside into an `InvalidError` for the request's field at `path`."""
    try:
        yield
    except PydanticCustomError as error:
        context = error.context or {}
        raise InvalidError(error.type, _joined([*path, *context["path"]]), context["detail"]) from None
