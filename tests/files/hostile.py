"""Small files that unpack to very much, and the means to write them."""

import io
import struct
import zipfile

import netCDF4
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xlwt

from tests.files.small_history import LONG, workbook, zipped

MEBIBYTE = 2**20
LONG_TEXT = "x" * 30_000
ROWS = 40_000
"""With the long text in each, they come to 1.1 GiB."""
SPREADSHEET = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'


def zeros_zipped(method, mebibytes):
    with (
        zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive,
        archive.open("history.csv", "w") as member,
    ):
        for _ in range(mebibytes):
            member.write(bytes(MEBIBYTE))
    return content.getvalue()


def xlsx(rows, text="x"):
    """A workbook with these rows of XML, and one shared text."""
    archive = zipfile.ZipFile(io.BytesIO(workbook(data=LONG)))
    parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet {SPREADSHEET}><sheetData>{rows}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst {SPREADSHEET}><si><t>{text}</t></si></sst>"
    return zipped(parts)


def far_cell(column, row):
    cells = [("A", 1), (column, row)]
    return xlsx("".join(f'<row r="{row}"><c r="{column}{row}"><v>1</v></c></row>' for column, row in cells))


def xls(data, **others):
    """Each sheet is given as (row, column, value) for its cells."""
    book = xlwt.Workbook()
    for name, cells in {"data": data, **others}.items():
        sheet = book.add_sheet(name)
        for cell in cells:
            sheet.write(*cell)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(cell, rows, columns):
    """One cell, repeated."""
    cell = f'<table:table-cell table:number-columns-repeated="{columns}" {cell}/>'
    row = f'<table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row>'
    table = f'<office:spreadsheet><table:table table:name="data">{row}</table:table></office:spreadsheet>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest></manifest:manifest>",
            "content.xml": f"<office:document-content>{table}</office:document-content>",
        }
    )


def parquet(column, **options):
    pq.write_table(pa.table({"station": column}), content := io.BytesIO(), store_schema=False, **options)
    return content.getvalue()


def repeated(text, kind):
    """A column that takes little memory here, since its pieces are one and the same."""
    piece = pa.array([text] * 100, kind)
    return pa.chunked_array([piece] * (ROWS // len(piece)))


def netcdf(fill):
    file = netCDF4.Dataset("history", "w", memory=0)
    file.createDimension("row", ROWS)
    fill(file)
    return bytes(file.close())


def shared_netcdf_text():
    """A text on the disk is a length and an address, and here every row has those of the first."""

    def fill(file):
        file.createVariable("name", str, "row")[:] = np.array([LONG_TEXT] + ["y"] * (ROWS - 1), object)

    content = netcdf(fill)
    pointer = 16
    length = struct.pack("<I", len(LONG_TEXT))
    start = next(
        at for at in range(len(content)) if content.startswith(length, at) and content[at + pointer] == 1
    )
    return content[:start] + content[start : start + pointer] * ROWS + content[start + pointer * ROWS :]


def large_chunk(file):
    file.createDimension("time", None)
    file.createVariable("level", "f8", "time", zlib=True, complevel=1, chunksizes=[10 * MEBIBYTE])[0] = 1


BOMBS = {
    "bzip2": lambda: zeros_zipped(zipfile.ZIP_BZIP2, 130),
    "lzma": lambda: zeros_zipped(zipfile.ZIP_LZMA, 80),
    "xlsx with a shared text": lambda: xlsx('<row><c t="s"><v>0</v></c></row>' * ROWS, LONG_TEXT),
    "xlsx with a far cell": lambda: far_cell("ZZ", 50_000),
    "xlsx with the last cell": lambda: far_cell("XFD", 1_048_576),
    "xls with a shared text": lambda: xls((row, 0, LONG_TEXT) for row in range(ROWS)),
    "xls with a far cell": lambda: xls([(0, 0, 1), (65_535, 255, 1)]),
    "ods with a repeated number": lambda: ods('office:value-type="float" office:value="1"', 30_000, 1000),
    "ods with a repeated text": lambda: ods(
        f'office:value-type="string" office:string-value="{LONG_TEXT}"', ROWS, 1
    ),
    "parquet with a dictionary": lambda: parquet(
        pa.DictionaryArray.from_arrays(np.zeros(ROWS, np.int32), [LONG_TEXT])
    ),
    "parquet with a fixed length": lambda: parquet(repeated(LONG_TEXT.encode(), pa.binary(len(LONG_TEXT)))),
    "parquet with shared beginnings": lambda: parquet(
        repeated(LONG_TEXT, pa.string()), use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
    ),
    "netcdf with a shared text": shared_netcdf_text,
    "netcdf with a long fill": lambda: netcdf(
        lambda file: file.createVariable("name", str, "row", fill_value=LONG_TEXT)
    ),
    "netcdf with a large chunk": lambda: netcdf(large_chunk),
}
