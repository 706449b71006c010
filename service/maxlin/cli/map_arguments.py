"""The arguments of `maxlin predict` for many maps."""

import re
from argparse import ArgumentParser, ArgumentTypeError


def _lengths(text: str) -> dict[str, int]:
    pairs = [re.fullmatch(r"(\w+)=(-?\d+)", part.strip()) for part in text.split(",")]
    if not all(pairs):
        raise ArgumentTypeError("give some axes and their lengths, such as time=30 or time=30,lat=100")
    return {pair[1]: int(pair[2]) for pair in pairs if pair}


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError("give a whole number from 1 on")
    return int(text)


def add_to(command: ArgumentParser) -> None:
    group = command.add_argument_group(
        "many maps",
        "With -o NAME.zarr the work goes in chunks, and the same command carries on a stopped run.",
    )
    group.add_argument(
        "--chunks",
        type=_lengths,
        metavar="AXIS=LENGTH",
        help="such as time=30,lat=100; default: about half a million forecasts each",
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, help="processes on this machine; default: one for each core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://host:8786")
