"""No upload makes us open another file. The other file is always one that the test wrote."""

import gzip
import io
import stat
import sys
import tarfile
import zipfile

import h5py
import netCDF4
import numpy as np
import pyarrow.parquet as pq
import pytest

from maxlin.errors import UnparsableError
from maxlin.files.binary.process import Format, ReadingProcess
from maxlin.files.source import Options, Source
from tests.files.small_history import CSV, DATES, IDS, LONG, PLACES, VALUES, codes, read, refusal, zipped

SHAPE = np.shape(VALUES)


def hdf5(path, add_level, **options):
    with h5py.File(path, "w", **options) as file:
        file["time"] = np.arange(3.0)
        file["time"].attrs["units"] = f"days since {DATES[0]}"
        file["station"] = np.array(IDS, "S")
        file["lon"], file["lat"] = np.transpose(PLACES)
        add_level(file)
    return path.read_bytes()


def external_storage(group, other):
    group.create_dataset("level", SHAPE, "u1", external=[(str(other), 0, 6)])


def virtual_dataset(group, other):
    layout = h5py.VirtualLayout(SHAPE, "f8")
    layout[:] = h5py.VirtualSource(other, "level", SHAPE)
    group.create_virtual_dataset("level", layout)


def external_link(group, other):
    group["level"] = h5py.ExternalLink(other, "level")


@pytest.fixture
def other(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["level"] = VALUES
    return tmp_path / "other.h5"


@pytest.mark.parametrize("refer", [external_storage, virtual_dataset, external_link])
@pytest.mark.parametrize("where", ["top", "nested", "user block", "archive"])
def test_hdf5_that_refers_to_another_file_is_refused(refer, where, other, tmp_path):
    def add_level(file):
        if where == "nested":
            refer(file.create_group("a/b"), other)
            file["level"] = h5py.SoftLink("/a/b/level")
        else:
            refer(file, other)

    content = hdf5(tmp_path / "upload.nc", add_level, userblock_size=1024 if where == "user block" else 0)
    if where == "archive":
        content = zipped({"upload.nc.gz": gzip.compress(content)})
    code, detail = refusal(content)
    assert code == "not_self_contained"
    assert "level" in detail
    assert other.name not in detail


def test_a_link_of_a_kind_that_a_user_defined_is_refused(other, tmp_path):
    content = hdf5(tmp_path / "upload.nc", lambda file: external_link(file, other))
    external, own_kind = b"\x40\x05level", b"\x41\x05level"
    assert external in content
    assert refusal(content.replace(external, own_kind))[0] == "not_self_contained"


def test_a_filter_that_would_need_a_plugin_is_refused(tmp_path):
    def add_level(file):
        file.create_dataset("level", SHAPE, "f8", compression=32004, allow_unknown_filter=True)

    assert "plugin 32004" in refusal(hdf5(tmp_path / "upload.nc", add_level))[1]


@pytest.mark.parametrize("compression", ["zlib", "zstd", "bzip2", "blosc_lz4"])
def test_the_filters_that_come_with_netcdf_are_read(compression, tmp_path):
    with netCDF4.Dataset(tmp_path / "upload.nc", "w") as file:
        if compression != "zlib" and not getattr(file, f"has_{compression.partition('_')[0]}_filter")():
            pytest.skip("this build of netCDF4 lacks the filter")
        file.createDimension("time", 5000)
        file.createDimension("station", 2)
        file.createVariable("time", "i4", "time", chunksizes=[1])[:] = np.arange(5000)
        file["time"].units = "days since 2000-01-01"
        file.createVariable("x", "f8", "station")[:] = [0, 1]
        file.createVariable("y", "f8", "station")[:] = [0, 1]
        levels = np.arange(10_000.0).reshape(-1, 2) % 7
        file.createVariable("level", "f8", ("time", "station"), compression=compression)[:] = levels
    np.testing.assert_array_equal(read((tmp_path / "upload.nc").read_bytes()).history, levels)


def test_parquet_whose_columns_lie_in_another_file_is_refused(tmp_path):
    LONG.to_parquet(tmp_path / "other.parquet")
    metadata = pq.read_metadata(tmp_path / "other.parquet")
    metadata.set_file_path(str(tmp_path / "other.parquet"))
    metadata.write_metadata_file(content := io.BytesIO())
    assert refusal(content.getvalue())[0] == "not_self_contained"


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, "zip"])
def test_a_link_in_an_archive_is_passed_over_with_a_warning(kind, tmp_path):
    other = tmp_path / "other.csv"
    other.write_bytes(CSV.replace(b"007", b"008"))
    content = io.BytesIO()
    if kind == "zip":
        link = zipfile.ZipInfo("link.csv")
        link.external_attr = stat.S_IFLNK << 16
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr(link, str(other))
            archive.writestr("own.csv", CSV)
    else:
        link = tarfile.TarInfo("link.csv")
        link.type = kind
        link.linkname = str(other)
        own = tarfile.TarInfo("own.csv")
        own.size = len(CSV)
        with tarfile.open(fileobj=content, mode="w") as archive:
            archive.addfile(link)
            archive.addfile(own, io.BytesIO(CSV))
    table = read(content.getvalue())
    assert (table.grid.ids, codes(table)) == (IDS, ["files_skipped"])


def follow_the_path(content, guard):
    with guard.sealed(), open(content, "rb") as file:
        return file.read()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on open files")
def test_a_reader_that_is_tricked_can_still_open_no_file(other):
    source = Source("history", bytes(other), Options())
    with ReadingProcess() as process, pytest.raises(UnparsableError, match="Too many open files"):
        process.read(source, Format("file", follow_the_path))
