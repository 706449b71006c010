"""Files by their paths: reading them, and writing them whole or not at all."""

import os
import re
import secrets
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import orjson

from maxlin.errors import FileError
from maxlin.files.paths import named_files
from maxlin.files.source import Options, Source
from maxlin.operations.catalogue import CSV, GEOJSON, GEOTIFF, JSON, NETCDF, to_json
from maxlin.schemas.base import validated
from maxlin.schemas.model import ModelDocument

FORMATS = {"csv": CSV, "json": JSON, "geojson": GEOJSON, "tif": GEOTIFF, "nc": NETCDF}


def read(path: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}.") from None


def is_path(given: object) -> bool:
    """Whether this is a path, or a list of them."""
    entries = given if isinstance(given, list | tuple) and given else [given]
    return all(isinstance(entry, str | os.PathLike) for entry in entries)


def contents(given: Any) -> Any:
    """What `Files` takes, from paths, from a dictionary of one table for each station, or as it is."""
    if is_path(given):
        try:
            return read("-") if given in ("-", ["-"]) else named_files(given)
        except OSError as error:
            raise FileError(f"cannot read {error.filename}: {error.strerror}.") from None
    if isinstance(given, dict) and all(hasattr(table, "columns") for table in given.values()):
        return [(str(name), table) for name, table in given.items()]
    return [(str(n), table) for n, table in enumerate(given)] if isinstance(given, list | tuple) else given


def read_model(path: str) -> ModelDocument:
    return validated(ModelDocument, read_fit(path)["model"])


def read_fit(path: str) -> dict[str, Any]:
    """A whole reply of /v1/fit, or a model document as if it were all of one."""
    try:
        document = orjson.loads(Source("model", read(path), Options()).text())
    except orjson.JSONDecodeError as error:
        detail = f"{path} is not JSON (line {error.lineno}). Give a model file, as `maxlin fit` writes."
        raise FileError(detail) from None
    return document if isinstance(document, dict) and "model" in document else {"model": document}


def check_output(path: str | None, *inputs: str | None) -> None:
    """Before the work, so that a slip in the name costs neither the wait nor an input."""
    if path is None or path == "-":
        return
    target = Path(path).resolve()
    if any(given and Path(given).resolve() == target for given in inputs):
        raise FileError(f"{path} is also an input. Choose another name for the output.")
    if target.suffix.lower() in (".xlsx", ".xls", ".ods"):
        detail = f"cannot write {path}: workbooks are not written. A .csv file opens in a spreadsheet."
        raise FileError(detail)
    if target.is_dir() or not target.parent.is_dir():
        raise FileError(f"cannot write {path}: name a file in a folder that exists.")


def check_model_output(path: str | None) -> None:
    """A model may have any name, but not one that promises another format."""
    if Path(path or "").suffix.lower() in (".tif", ".tiff", ".nc", ".parquet", ".png", ".pdf", ".svg"):
        raise FileError(f"cannot write {path}: a model is a JSON document. Give it the extension .json.")


def draft_beside(target: Path) -> Path:
    """A hidden name on the target's own disk, from which a rename puts it in place in one step."""
    return target.with_name(f".maxlin-{secrets.token_hex(4)}.tmp")


def write(path: str | None, content: bytes) -> None:
    """To standard output, or to a file that is either whole or as it was before."""
    if path is None or path == "-":
        sys.stdout.buffer.write(content if content.endswith(b"\n") else content + b"\n")
        sys.stdout.buffer.flush()
        return
    target = Path(path).resolve()
    draft = draft_beside(target)
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
            Path(path).write_bytes(content)
            return
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def media_type(chosen: str | None, path: str | None, default: str, offers: Sequence[str]) -> str:
    """The format that was chosen, or else the one that the path's extension names."""
    extension = chosen or Path(path or "").suffix.lstrip(".").lower()
    found = default if extension in ("", "txt") else (FORMATS | {"tiff": GEOTIFF}).get(extension)
    if found is None or (found != default and found not in offers):
        known = ", ".join(f".{name}" for name, kind in FORMATS.items() if kind in offers)
        raise FileError(f"cannot write this as .{extension}. Give the output one of the extensions {known}.")
    return found


def readable_json(document: Any) -> bytes:
    """Indented JSON, but with each list of numbers on one line."""
    text = to_json(document, orjson.OPT_INDENT_2)
    return re.sub(rb"\[\n[-+\d.eE,\s]+\]", lambda numbers: b"".join(numbers[0].split()), text)
