"""Files that are written whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Mapping


def write_whole(texts: Mapping[str | os.PathLike[str], str]) -> None:
    """Write each text beside its path, and only then move them all into place."""
    staged: list[tuple[str, str]] = []
    try:
        for path, text in texts.items():
            target = os.path.realpath(path)  # a link keeps pointing at the file
            if os.path.exists(target) and not os.path.isfile(target):
                raise OSError(f"cannot write {os.fspath(path)}: it is not a regular file")
            temporary = os.path.join(os.path.dirname(target), f".lintrade-{os.urandom(6).hex()}.tmp")
            try:
                with open(temporary, "x", encoding="utf-8", newline="") as file:
                    staged.append((temporary, target))
                    file.write(text)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
            if os.path.exists(target):
                shutil.copymode(target, temporary)
        for temporary, target in staged:
            os.replace(temporary, target)
    finally:
        for temporary, _ in staged:
            with contextlib.suppress(FileNotFoundError):
                os.remove(temporary)
