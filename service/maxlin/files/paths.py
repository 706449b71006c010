"""The files at some paths."""

import glob
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path


def named_files(paths: str | PathLike[str] | Sequence[str | PathLike[str]]) -> list[tuple[str, bytes]]:
    """The name and the content of each file at the paths, in the folders, or matching the patterns."""
    given = [paths] if isinstance(paths, str | PathLike) else paths
    files = [file for path in given for file in _files(Path(path))]
    if len({name for name, _ in files}) < len(files):  # the folders tell the stations apart
        files = [(f"{path.parent.name}/{path.name}", path) for _, path in files]
    return [(name, path.read_bytes()) for name, path in files]


def _files(path: Path) -> Iterator[tuple[str, Path]]:
    if path.is_dir():
        inside = (
            (file.relative_to(path).as_posix(), file) for file in sorted(path.rglob("*")) if file.is_file()
        )
        yield from ((name, file) for name, file in inside if "/." not in f"/{name}")
    elif not path.exists() and (matches := sorted(glob.glob(str(path)))):
        for match in matches:  # Windows' shells do not expand patterns
            yield from _files(Path(match))
    else:
        yield path.name, path
