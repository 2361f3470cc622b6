"""Optional dependencies, imported on first use."""

import importlib
import re
import sys
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra of lintrade that provides it."""
    try:
        return sys.modules.get(module) or importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        # lintrade is not on PyPI and may have no checkout, so the advice names the packages themselves.
        wanted = " ".join(f'"{requirement}"' for requirement in _requirements(extra) or [package])
        raise ImportError(
            f"this needs {package}, which is in lintrade's '{extra}' extra: run `pip install {wanted}` "
            f"({error})",
            name=module,
        ) from error


def _requirements(extra: str) -> list[str]:
    """Return an extra's requirements from the installed metadata; none if lintrade is only on the path."""
    from importlib import metadata

    try:
        lines = metadata.requires("lintrade") or []
    except metadata.PackageNotFoundError:
        return []
    marked = re.compile(rf"""(.+?) *; *extra == ["']{extra}["']""")
    return [found[1] for line in lines if (found := marked.fullmatch(line))]
