"""Read a folder that has a file for each asset."""

import os

import pandas as pd

from lintrade._io.prices.errors import PriceFileError, quote
from lintrade._io.prices.panel import read_file, side_by_side, stem
from lintrade._io.prices.reader import Options

# Windows hides these, and the ~$ file that Excel keeps beside an open workbook.
_HIDDEN = ("desktop.ini", "thumbs.db")


def read_folder(path: str, options: Options) -> pd.DataFrame:
    """Read each file as one asset, in the order of their names."""
    try:
        parts = {
            repr(name): read_file(os.path.join(path, name), options, one_asset=True) for name in _files(path)
        }
        frame = side_by_side(parts)
    except PriceFileError as error:
        error.path = error.path or path
        raise
    frame.attrs["layout"] = "folder"
    return frame


def _files(path: str) -> list[str]:
    by_asset: dict[str, str] = {}
    folder = os.path.expanduser(path)
    for name in sorted(os.listdir(folder)):
        file = os.path.join(folder, name)
        if name.startswith((".", "~$")) or name.lower() in _HIDDEN or os.path.isdir(file):
            continue
        if not os.path.isfile(file):
            raise PriceFileError(f"{name!r} is a broken link or no regular file; move it out of the folder")
        if (other := by_asset.setdefault(stem(name), name)) != name:
            raise PriceFileError(
                f"{other!r} and {name!r} would both be the asset {quote(stem(name))}; rename or remove one"
            )
    if not by_asset:
        raise PriceFileError("the folder has no files; hidden files and subfolders are not read")
    return list(by_asset.values())
