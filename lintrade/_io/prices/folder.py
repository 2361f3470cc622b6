"""Read a panel from a file, from a sheet for each asset, or from a folder with a file for each asset."""

import contextlib
import dataclasses
import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from lintrade._base import file_limits
from lintrade._io.prices import names
from lintrade._io.prices.cells import is_missing
from lintrade._io.prices.errors import PriceFileError, listing, quote
from lintrade._io.prices.options import Options
from lintrade._io.prices.panel import Fields, read_source, side_by_side, stem
from lintrade._io.prices.reader import named_in_errors, open_sources
from lintrade._io.prices.returns import compounded

# Windows hides these, and Excel keeps a ~$ file beside an open workbook.
_HIDDEN = re.compile(r"\..*|~\$.*|desktop\.ini|thumbs\.db", re.I)
_DOCUMENTS = re.compile(
    r"(readme|licen[cs]e|changelog)\b.*|.*\.(md|rst|json|ya?ml|toml|xml|html?|pdf|docx?|png|py|ipynb|log)|.*\.(?-i:sh|R)",
    re.I,
)


def files_in(path: str) -> list[str]:
    """Return the sorted names of a folder's files, without hidden ones and subfolders."""
    files = sorted(name for name in os.listdir(os.path.expanduser(path)) if not _HIDDEN.fullmatch(name))
    files = [name for name in files if not os.path.isdir(os.path.expanduser(os.path.join(path, name)))]
    file_limits.FOLDER_FILES.check(len(files), "the folder")
    return files


def is_document(name: str) -> bool:
    """Tell from its name whether a file is a note, a script or the like, and so no table."""
    return _DOCUMENTS.fullmatch(name) is not None


def read_fields(path: str, options: Options, fields: Fields = ()) -> list[pd.DataFrame]:
    """Return a panel for `options.column` and for each of the other `fields`, reading each file once."""
    with named_in_errors(path):
        frames = (_folder if os.path.isdir(os.path.expanduser(path)) else _file)(path, options, fields)
        if options.returns is not None:
            frames[0] = compounded(frames[0], options.returns)
    if names.says_adjusted(stem(os.path.normpath(path))) and frames[0].attrs["column"] is None:
        frames[0].attrs["adjusted"] = tuple(frames[0].columns)
    return frames


def has_field(path: str, options: Options, field: str) -> bool:
    """Say whether a file, or any file of a folder, has a column of that name with more than zeros in it."""
    folder, owners = os.path.expanduser(path), {path: options.owner}
    if os.path.isdir(folder):
        files = (x for x in os.listdir(folder) if not (_HIDDEN.fullmatch(x) or _DOCUMENTS.fullmatch(x)))
        owners = {os.path.join(path, x): stem(x) for x in files if os.path.isfile(os.path.join(folder, x))}
    for file, owner in owners.items():
        try:
            if _file(file, dataclasses.replace(options, owner=owner), [field])[1].fillna(0).any(axis=None):
                return True
        except PriceFileError as error:
            if error.option not in ("symbol", "column", "date_column", "duplicates"):  # so a cell is bad
                return True
    return False


def _file(path: str, options: Options, fields: Fields) -> list[pd.DataFrame]:
    with named_in_errors(path):
        sources, parts = open_sources(path, options, "panel"), {}
        if len(sources) == 1:
            [source] = sources.values()
            with named_in_errors(path, source):
                return read_source(source, options, fields, options.owner or stem(path))
        which = PriceFileError(f"several sheets hold dated numbers: {listing(list(sources))}", option="sheet")
        # Unless they were asked for, sheets must plainly be assets, and not fields or frequencies.
        if options.owner or (options.sheet is None and any(map(names.is_table_name, sources))):
            raise which
        for title, source in sources.items():
            with named_in_errors(f"{path}, sheet {title}", source):
                parts[title] = read_source(source, options, fields, stem(title))
            frame = parts[title][0]
            if frame.shape[1] == 1 and frame.attrs["layout"] == "wide":
                parts[title] = [_renamed(one, stem(title)) for one in parts[title]]
            elif options.sheet is None:
                raise which
        frames = _joined(parts, "sheets")
        # Assets have the same heading and share dates, unlike a summary, or one asset's years.
        headings = {names.key(str(frame.attrs["column"])) for frame, *_ in parts.values()}
        alike = len(headings) == 1 and (frames[0].count(axis=1) > 1).mean() > 0.1
        if options.sheet is None and not alike:
            raise which
        return frames


def _renamed(frame: pd.DataFrame, asset: str) -> pd.DataFrame:
    frame.columns, frame.attrs["adjusted"] = pd.Index([asset]), (asset,) * len(frame.attrs["adjusted"])
    return frame


def _folder(path: str, options: Options, fields: Fields) -> list[pd.DataFrame]:
    """Read each file as one asset, in the order of their names, but for those about the whole folder."""
    files = files_in(path)
    tables, parts = [name for name in files if not is_document(name)], {}
    cells = 0
    for name in tables:
        file = os.path.join(path, name)
        if not os.path.isfile(os.path.expanduser(file)):
            raise PriceFileError(f"{name!r} is a broken link or no regular file; move it out of the folder")
        try:
            asset = (
                os.fsencode(stem(name)).decode(options.encoding)
                if options.encoding and not name.isprintable()
                else stem(name)
            )
            if not asset.isprintable():
                raise PriceFileError(f"the name {name!r} is not in this system's encoding", option="encoding")
            parts[name] = _file(file, dataclasses.replace(options, owner=asset), fields)
        except PriceFileError as error:
            no_asset = error.option in ("symbol", "column", "date_column", "duplicates")  # not a bad row
            if not (no_asset and _lists_assets(file, [x for x in tables if x != name], options)):
                raise
        else:
            file_limits.TABLE_CELLS.check(cells := cells + parts[name][0].size, "the folder")
    if not parts:
        raise PriceFileError("the folder has no files of prices; hidden files and subfolders are not read")
    frames = _joined(parts, "folder")
    frames[0].attrs["skipped_files"] = tuple(name for name in files if name not in parts)
    return frames


def _lists_assets(file: str, others: Sequence[str], options: Options) -> bool:
    """Tell whether a file names most of the other files' assets, as metadata or all the prices would."""
    plain, cells = Options(column=None, encoding=options.encoding, dayfirst=options.dayfirst), set[str]()
    with contextlib.suppress(PriceFileError):
        for source in open_sources(file, plain, "list").values():
            cells.update(str(cell) for _, row in itertools.islice(source.rows(), 20_000) for cell in row)
        cells.update(
            _file(file, dataclasses.replace(plain, duplicates="last", bad_rows="drop"), ())[0].columns
        )
    found = {x for text in cells if not is_missing(text) for x in names.tokens(text)} - names.KNOWN
    # Only a part of a name that no other file has can tell its asset.
    uses = Counter(x for name in (*others, os.path.basename(file)) for x in names.tokens(stem(name)))
    named = sum(any(uses[x] == 1 for x in names.tokens(stem(other)) & found) for other in others)
    return named >= 2 and 2 * named >= min(len(others), 200)


def _joined(parts: dict[str, list[pd.DataFrame]], layout: str) -> list[pd.DataFrame]:
    frames = [
        side_by_side(dict(zip(map(repr, parts), each, strict=True)))
        for each in zip(*parts.values(), strict=True)
    ]
    if len(twice := frames[0].columns[frames[0].columns.duplicated()]):
        first, second, *_ = (name for name, (frame, *_) in parts.items() if twice[0] in frame)
        raise PriceFileError(
            f"{first!r} and {second!r} would both be the asset {quote(twice[0])}; rename or remove one"
        )
    for frame in frames:
        frame.attrs["layout"] = layout
    return frames
