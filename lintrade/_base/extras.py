"""Optional dependencies, imported on first use."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of lintrade provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which comes with lintrade's '{extra}' extra: "
            f'run `pip install ".[{extra}]"` in a lintrade checkout ({error})',
            name=module,
        ) from error
