"""Files of best bids and offers, which are read by a declared layout and a column at a time.

| Module | Job |
|---|---|
| `layouts` | what a layout of quotes declares, and which one a file has; `quotes.toml` has the known ones |
| `file` | one file's quotes, through the sources and converters of `prices` |
| `file_names` | the day and the instrument in a file's name |
| `folder` | a folder's files in time order, each read when it is asked for |
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, Literal

from lintrade._io.prices import require_libraries


def read_quotes(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int] | None = None,
    symbol: str | None = None,
    timezone: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
) -> Any:
    """Read one instrument's best bids and offers from a file, or from a folder of files.

    Plain columns (``time``, ``bid``, ``ask``, ``bid_size``, ``ask_size``), Binance's book ticker, Tardis,
    Databento, LOBSTER and MetaTrader are recognised. Of a vendor's two times, the later one, of receipt, is
    used.

    Parameters
    ----------
    path : str or path-like
        A file in any format that `read_prices` reads, or a folder of them. For LOBSTER, either file of
        the pair.
    columns : dict, optional
        The heading, or the position from 0, of any of ``time``, ``date``, ``bid``, ``ask``, ``bid_size``,
        ``ask_size`` and ``symbol``. ``date`` is needed only if ``time`` is a time of day.
    symbol : str, optional
        The instrument to take from a file or a folder of several. ``"*"`` reads them as one.
    timezone, sheet, encoding, decimal, dayfirst : optional
        As for `read_prices`.

    Returns
    -------
    pandas.DataFrame, or a sequence of them
        The columns ``time`` (in nanoseconds, with a zone if the file implies one), ``bid`` and ``ask``, and
        ``bid_size`` and ``ask_size`` if the file has them. Repeated stamps and locked or crossed quotes are
        kept, and an absent side is NaN. A folder gives a sequence of its files in time order, which reads a
        file each time that it is indexed and keeps none. Its ``names`` are those of the files.

    Raises
    ------
    ValueError
        If a file is damaged or ambiguous, its times run backwards, or there are several instruments.
    OSError
        If a file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ticks.csv")
    ...     _ = path.write_text("ts,b,a\\n1704205800001,99.5,99.75\\n1704205800250,,99.75\\n")
    ...     quotes = lt.read_quotes(path, columns={"bid": "b", "ask": "a"})
    >>> quotes["time"][1].isoformat(), quotes["bid"].tolist()
    ('2024-01-02T14:30:00.250000+00:00', [99.5, nan])
    """
    require_libraries()
    from lintrade._io.prices.options import Options
    from lintrade._io.quotes.file import read_file
    from lintrade._io.quotes.folder import open_folder
    from lintrade._io.quotes.layouts import checked_columns

    options = Options(
        column=None,
        symbol=symbol,
        timezone=timezone,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        dayfirst=dayfirst,
    )
    path, own = os.path.expanduser(os.fsdecode(path)), checked_columns(columns)
    return open_folder(path, own, options) if os.path.isdir(path) else read_file(path, own, options).quotes
