"""Load a local file, unpack it within the size limit, and tell its format from its content."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

from lintrade._io.prices.errors import PriceFileError, listing, quote

MAX_BYTES = 2**30

# A "workbook" is any but the usual xlsx: Strict Open XML, xls, xlsb or ods.
Format: TypeAlias = Literal["text", "parquet", "xlsx", "workbook"]

_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".xlsb", ".ods", ".parquet")
_STREAMS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_UNSUPPORTED = {
    b"%PDF": "a PDF document",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"ARROW1": "a Feather file",
}
# zipfile raises RuntimeError for an encrypted member or an unknown compression.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def check_size(size: int) -> None:
    """Refuse more than `MAX_BYTES` of data."""
    if size > MAX_BYTES:
        raise PriceFileError(
            f"the data exceeds the limit of {MAX_BYTES / 2**30:g} GiB (unpacked); split or resample it"
        )


def find_sheet(titles: Sequence[str], sheet: str | int) -> str:
    """Return the title that `sheet` names, in any letter case, or whose position it is."""
    if isinstance(sheet, str):
        for title in sorted(titles, key=lambda title: title != sheet):
            if title.casefold() == sheet.casefold():
                return title
    if str(sheet).isdecimal() and int(sheet) < len(titles):
        return titles[int(sheet)]
    raise PriceFileError(f"there is no {quote(sheet)} among {listing(titles)}", option="sheet")


def load(path: str, sheet: str | int | None) -> tuple[Format, bytes]:
    """Return the format and the unpacked content of a file."""
    # Opened here because pandas and pyarrow would fetch a URL.
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        check_size(size)
        data = file.read(size) + _drain(file)
    try:
        for magic, stream in _STREAMS.items():
            if data.startswith(magic):
                data = _drain(stream(io.BytesIO(data)))
        if data.startswith(b"PK\x03\x04") and not _workbook_format(data):
            data, sheet = _member(data, sheet), None
        if workbook := _workbook_format(data):
            return workbook, data
    except _DAMAGE as error:
        raise PriceFileError(f"the archive or workbook cannot be unpacked ({error})") from error
    for magic, kind in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise PriceFileError(f"this is {kind}; save it as CSV, xlsx or Parquet")
    if sheet is not None:
        raise PriceFileError(f"{quote(sheet)} was asked for, but the file has no sheets")
    return "parquet" if data.startswith(b"PAR1") else "text", data


def _drain(stream: io.BufferedIOBase) -> bytes:
    # In blocks, since a pipe or a compressed stream does not tell its size.
    content = io.BytesIO()
    while block := stream.read(2**20):
        content.write(block)
        check_size(content.tell())
    return content.getvalue()


def _workbook_format(data: bytes) -> Format | None:
    if not data.startswith(b"PK\x03\x04"):
        return "workbook" if data.startswith(b"\xd0\xcf\x11\xe0") else None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        if "[Content_Types].xml" not in members and "META-INF/manifest.xml" not in members:
            return None
        check_size(sum(member.file_size for member in archive.infolist()))
        strict = "xl/workbook.xml" in members and b"purl.oclc.org/ooxml" in archive.read("xl/workbook.xml")
        return "workbook" if strict or {"xl/workbook.bin", "content.xml"} & set(members) else "xlsx"


def _member(data: bytes, sheet: str | int | None) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if sheet is not None:
            members = [find_sheet(members, sheet)]
        # HistData and others put a text report beside the data.
        tables = [name for name in members if name.lower().endswith(_TABLES)]
        members = tables or members
        if len(members) != 1:
            raise PriceFileError(f"the archive holds {listing(members) or 'no file'}", option="sheet")
        check_size(archive.getinfo(members[0]).file_size)
        return archive.read(members[0])
