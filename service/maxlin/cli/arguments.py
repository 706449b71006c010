"""The command's arguments. Those for reading and fitting follow from the API's schemas."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Sequence
from typing import Any

import orjson

from maxlin import __version__
from maxlin.cli import commands
from maxlin.cli.console import flag
from maxlin.cli.files import FORMATS
from maxlin.schemas.options import FitOptions, TableOptions


def _whole(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise ArgumentTypeError(f"give a whole number from {least} to {most}")
        return int(text)

    return number


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError("give numbers with commas between, such as 0.05,0.5,0.95") from None


def _method(text: str) -> Any:
    try:
        return orjson.loads(text) if text.lstrip().startswith("{") else {"name": text}
    except orjson.JSONDecodeError:
        raise ArgumentTypeError("give a method's name, or its JSON object") from None


def _add_options(command: ArgumentParser, schema: type[TableOptions]) -> None:
    group = command.add_argument_group("options for the files" + " and the fit" * (schema is FitOptions))
    for name, field in schema.model_json_schema()["properties"].items():
        kind = field.get("anyOf", [field])[0]
        how: dict[str, Any] = (
            {"action": BooleanOptionalAction} if kind["type"] == "boolean" else {"choices": kind.get("enum")}
        )
        group.add_argument(flag(name), help=field["description"], **how)


def with_negative_lists(words: Sequence[str]) -> list[str]:
    """argparse would take the -5,60 of `--thresholds -5,60` for a flag, unless it follows an equals sign."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def parser() -> ArgumentParser:
    main = ArgumentParser(
        prog="maxlin", description="Predicts extremes between measuring stations.", allow_abbrev=False
    )
    main.add_argument("--version", action="version", version=__version__)
    subcommands = main.add_subparsers(dest="command", required=True, metavar="command")

    def add(name: str, run: Callable[..., None], summary: str) -> ArgumentParser:
        command = subcommands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=run)
        return command

    serve = add("serve", commands.serve, "Run the HTTP service. MAXLIN_* variables set its limits and keys.")
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument("--port", type=_whole(1, 65535), default=8000, help="default: %(default)s")
    serve.add_argument(
        "--workers", type=_whole(1, 256), default=1, help="server processes; default: %(default)s"
    )

    serve.add_argument("--root-path", help="a prefix for every path, such as /maxlin; or MAXLIN_ROOT_PATH")

    add("example", commands.example, "Write the CSV files of a simulated network.").add_argument("folder")

    fit = add("fit", commands.fit, "Fit a model to a station history.")
    fit.add_argument("history", help="a CSV file, long or wide")
    fit.add_argument("--stations", help="a CSV file with the stations' coordinates, if the history has none")
    fit.add_argument("-o", "--output", help="the model file; default: standard output")
    fit.add_argument("--diagnostics", help="also write the fit's diagnostics to this JSON file")
    _add_options(fit, FitOptions)

    interpolate = add("interpolate", commands.at_places, "The max-linear value at places, given readings.")
    interpolate.add_argument("--mse", dest="include", action="store_const", const=["mse"], help="add the MSE")
    interpolate.add_argument("--method", type=_method, help="a method's name, or its JSON object")
    interpolate.add_argument(
        "--outside", choices=["nearest", "null", "error"], help="at places outside the stations"
    )
    interpolate.set_defaults(fields=["include", "method", "outside"])

    predict = add(
        "predict", commands.at_places, "Quantiles and exceedance probabilities at places, given readings."
    )
    fill = add("fill", commands.at_stations, "Give a table of readings back with its gaps filled and marked.")
    for command in (predict, fill):
        command.add_argument(
            "--levels", type=_numbers, help="probabilities of quantiles, such as 0.05,0.5,0.95"
        )
        command.add_argument(
            "--thresholds", type=_numbers, help="levels whose exceedance is asked for, such as 80,120"
        )
        command.add_argument("--law", choices=["auto", "max_stable"], help="max_stable leaves out the blend")
        command.set_defaults(fields=["levels", "thresholds", "law"])

    check = add("check", commands.at_stations, "Flag suspect readings, and say how rare each reading is.")
    check.set_defaults(fields=[])

    validate = add("validate", commands.validate, "Score a model, leaving out one station at a time.")
    validate.add_argument(
        "--holdout-years", type=float, help="refit without the last years, and score on them"
    )
    for command in (interpolate, predict, fill, check, validate):
        at_places = command in (interpolate, predict)
        command.add_argument("model", help="a model file")
        if command is validate:
            command.add_argument("history", help="a CSV file, long or wide")
        else:
            command.add_argument(
                "readings", help="a CSV file: station and value, or a column for each station"
            )
            command.add_argument(
                "--time", help="the time of readings whose file has none, such as 2024-07-15"
            )
        if at_places:
            command.add_argument("--at", help="a CSV file of places; default: the stations")
        command.add_argument("-o", "--output", help="default: standard output")
        command.add_argument(
            "--format",
            choices=list(FORMATS) if at_places else ["csv", "json"],
            help="default: by the output's name",
        )
        _add_options(command, TableOptions)
    return main
