"""The subcommands. They run the same operations as the routes."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any, TypeVar

import orjson
from pydantic import ValidationError

from maxlin.cli import console, files
from maxlin.cli.files import FileError
from maxlin.compute.validation.leave_one_out import METHODS
from maxlin.files.writing import csv_rows
from maxlin.operations import catalogue, tables, uploads, validation
from maxlin.operations.catalogue import CSV, GEOJSON, JSON, OPERATIONS
from maxlin.schemas.base import validated
from maxlin.schemas.model import Model
from maxlin.schemas.options import FitOptions, TableOptions
from maxlin.schemas.replies import Scores, ValidateReply
from maxlin.schemas.requests import ValidateRequest
from maxlin.settings import Settings

T = TypeVar("T", bound=TableOptions)


def _options(kind: type[T], arguments: Namespace) -> T:
    given = {name: getattr(arguments, name) for name in kind.model_fields}
    return validated(kind, {name: value for name, value in given.items() if value is not None}, strict=False)


def serve(arguments: Namespace) -> None:
    from maxlin.api import examples, server  # the other commands need no web framework

    if arguments.root_path is not None:  # the workers read their settings from the environment
        os.environ["MAXLIN_ROOT_PATH"] = arguments.root_path
    try:
        prefix = Settings().root_path
    except ValidationError as error:
        raise FileError(
            "; ".join(f"MAXLIN_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        ) from None
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(arguments.host, arguments.host)
    url = f"http://{f'[{host}]' if ':' in host else host}:{arguments.port}{prefix}"
    body = orjson.dumps(examples.SHORTEST).decode()
    curl = f"curl {url}/v1/interpolate -H 'Content-Type: application/json' -d '{body}'"
    print(f"The page: {url}/\nTry: {curl}", flush=True)
    server.serve(arguments.host, arguments.port, arguments.workers)


def example(arguments: Namespace) -> None:
    folder, bundled = Path(arguments.folder), sorted((Path(__file__).parent.parent / "example").glob("*.csv"))
    for file in bundled:
        if (folder / file.name).exists() and files.read(str(folder / file.name)) != file.read_bytes():
            raise FileError(f"{folder / file.name} exists. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make {folder}: {error.strerror}.") from None
    for file in bundled:
        files.write(str(folder / file.name), file.read_bytes())
    console.tell(f"Wrote {', '.join(file.name for file in bundled)} to {folder}. The data are simulated.")


def fit(arguments: Namespace) -> None:
    files.check_output(arguments.output, arguments.history, arguments.stations)
    files.check_output(arguments.diagnostics, arguments.history, arguments.stations, arguments.output)
    given = tables.Files(files.read(arguments.history), arguments.stations and files.read(arguments.stations))
    with console.watched() as budget:
        reply = tables.fit_files(given, _options(FitOptions, arguments), budget)
    files.write(arguments.output, files.readable_json(reply.model.document()))
    if arguments.diagnostics:
        files.write(
            arguments.diagnostics, catalogue.to_json(reply.diagnostics.document(), orjson.OPT_INDENT_2)
        )
    console.warn(reply.warnings)
    console.tell(f"Fitted {reply.diagnostics.family} to {len(reply.model.grid.locations)} stations.")


def at_places(arguments: Namespace) -> None:
    """`interpolate` and `predict`."""
    files.check_output(arguments.output, arguments.model, arguments.readings, arguments.at)
    model, options = files.read_model(arguments.model), _options(TableOptions, arguments)
    places = uploads.places_for(model, arguments.at and files.read(arguments.at), options)
    console.warn(places.notes)
    _answer(arguments, model, places.fields, places.ids)


def at_stations(arguments: Namespace) -> None:
    """`fill` and `check`."""
    files.check_output(arguments.output, arguments.model, arguments.readings)
    _answer(arguments, files.read_model(arguments.model), {}, None)


def _answer(
    arguments: Namespace, model: Model, fields: dict[str, Any], place_names: list[str] | None
) -> None:
    """Run the command's operation on its file of readings, and write the reply."""
    readings = uploads.readings_for(model, files.read(arguments.readings), _options(TableOptions, arguments))
    console.warn(readings.notes)
    if readings.times and arguments.time:
        raise FileError(f"{arguments.readings} has its own times. Leave out --time.")
    document = {
        "model": model,
        "values": readings.values,
        "times": readings.times or arguments.time,
        **fields,
    }
    document |= {name: value for name in arguments.fields if (value := getattr(arguments, name)) is not None}
    operation = OPERATIONS[arguments.command]
    if (media_type := files.media_type(arguments.format, arguments.output, CSV)) not in operation.media_types:
        raise FileError("this is written as CSV or JSON. Give the output such a name.")
    request = validated(operation.request, document)
    catalogue.require_media_type(request, media_type)
    with console.watched() as budget:
        reply = operation.run(request, budget)
    labels = {axis: names for axis, names in (("row", readings.times), ("place", place_names)) if names}
    files.write(arguments.output, catalogue.render(reply, media_type, labels))
    console.warn(reply.warnings)


def validate(arguments: Namespace) -> None:
    files.check_output(arguments.output, arguments.model, arguments.history)
    media_type = files.media_type(arguments.format, arguments.output, "")
    if media_type == GEOJSON:
        raise FileError("scores are written as CSV or JSON. Give the output such a name.")
    model = files.read_model(arguments.model)
    history = uploads.readings_for(
        model, files.read(arguments.history), _options(TableOptions, arguments), "history"
    )
    with console.watched() as budget:
        fields = {"history": history.values, "times": history.times, "holdout_years": arguments.holdout_years}
        reply = validation.validate(validated(ValidateRequest, {"model": model, **fields}), budget)
    console.warn(history.notes + reply.warnings)
    if media_type == JSON:
        files.write(arguments.output, catalogue.to_json(reply.document(), orjson.OPT_INDENT_2))
    else:
        files.write(
            arguments.output, _scores_csv(reply) if media_type == CSV else _summary(reply.overall).encode()
        )


def _scores_csv(reply: ValidateReply) -> bytes:
    names = list(type(reply.overall.forecast).model_fields)
    rows: list[list[object]] = [["station", "method", "count", *names, "mse_stated", "mse_seen"]]
    for station, scores in [("", reply.overall), *((one.station, one) for one in reply.stations)]:
        for method in METHODS:
            mse = [scores.mse_stated, scores.mse_seen] if method == "interpolant" else [None, None]
            figures = [getattr(getattr(scores, method), name) for name in names]
            rows.append([station, method, scores.count, *figures, *mse])
    return csv_rows(rows)


def _summary(scores: Scores) -> str:
    names = ("mae", "top_mae", "top_bias", "crps", "tail_crps", "coverage")
    lines = [
        f"{scores.count} readings, each predicted without its station",
        " " * 14 + "".join(f"{name:>11}" for name in names),
    ]
    for method in METHODS:
        figures = (getattr(getattr(scores, method), name) for name in names)
        lines.append(
            f"{method:14}" + "".join(f"{'-':>11}" if x is None or x != x else f"{x:11.4g}" for x in figures)
        )
    return "\n".join(
        [*lines, f"MSE on the standard scale: {scores.mse_stated:.3g} stated, {scores.mse_seen:.3g} seen", ""]
    )
