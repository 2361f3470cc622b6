"""Turn text in any common encoding into UTF-8 with plain line ends."""

import codecs
import contextlib
import re
from collections.abc import Iterable

from lintrade._io.prices import names
from lintrade._io.prices.errors import PriceFileError, quote

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp932", "gb18030", "cp950", "cp949")
_HEAD = 2**14
# Western words have few accents in a row, and none of these signs.
_GARBLED = re.compile(
    r"[^\x00-\x7f]{3}|[\x80-\x9fƒ„†‡ˆ‰‹›•˜‚¡¢¤¦¨¬¯±¶¸¹¿÷]|(?<![\d ])[¼½¾]|[ŒŠŽœšžŸ“”‘—–™].[ŒŠŽœšžŸ‘—–™]"
)


def to_utf8(data: bytes, encoding: str | None, wanted: Iterable[str]) -> tuple[bytes, str]:
    """Return the text and its encoding. `wanted` are names that the caller expects in it."""
    encoding = encoding or _unicode_form(data) or _code_page(data, wanted)
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise PriceFileError(f"the text is not valid {encoding}", line=line, option="encoding") from None
    if b"\r" in data:
        # Python's csv module doubles the carriage return on Windows unless it is told not to.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := data.find(b"\0")) >= 0:
        raise PriceFileError(
            "there is a zero byte, so the file is damaged, not text, or in another encoding",
            line=data.count(b"\n", 0, zero) + 1,
            option="encoding",
        )
    return data.removesuffix(b"\x1a"), encoding


def refuse_garbled(assets: Iterable[str], encoding: str | None, asked_for: str | None) -> None:
    """Refuse names of assets that look like another script, read in a Western code page by default."""
    if (
        asked_for
        or encoding not in ("cp1252", "latin-1")
        or not (name := next(filter(_GARBLED.search, assets), ""))
    ):
        return
    written = name.encode(encoding)
    readings = {
        page: text
        for page in ("utf-8", *_CODE_PAGES[::-1])
        if "\ufffd" not in (text := written.decode(page, "replace"))
    }
    shown = ", ".join(f"{quote(text)} in {page}" for page, text in readings.items())
    raise PriceFileError(
        f"the name {quote(name)} looks garbled, as the file is not all UTF-8; it is {shown}",
        option="encoding",
    )


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:_HEAD]
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        return "utf-8" if data.startswith(codecs.BOM_UTF8) else None
    return "utf-8"


def _code_page(data: bytes, wanted: Iterable[str]) -> str:
    """Return the code page that reveals the most column names.

    Digits and separators are the same in all of them, so a wrong one can garble a name but not a number.
    Statistical detectors do badly on files that hold only a few words.
    """
    expected = names.KNOWN.union(map(names.key, wanted))

    def score(encoding: str) -> int:
        cells = set(re.split(r"[,;|\t\r\n]", data[:_HEAD].decode(encoding, "ignore")))
        return sum(names.key(cell) in expected for cell in cells if not cell.isascii())

    revealing = sorted(filter(score, _CODE_PAGES), key=score, reverse=True)
    for encoding in [*revealing, "cp1252", "latin-1"]:
        with contextlib.suppress(UnicodeDecodeError):
            data.decode(encoding)
            break
    return encoding
