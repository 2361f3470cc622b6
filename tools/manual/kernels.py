"""A Sphinx extension that lets autodoc import lintrade with no kernels built.

Each kernel is replaced by its type stub. A mock would not do: `Trader` inherits `update` from a compiled
class, and the reference must show it.
"""

import ast
import re
import sys
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[2]
STUBS = {f"lintrade._kernels.{stub.stem}": stub for stub in (ROOT / "lintrade" / "_kernels").glob("*.pyi")}


def stand_in(stub: Path) -> ModuleType:
    """Return a module of the stub's classes, functions and constants, with the Cython source's docstrings."""
    source = next((ROOT / "src").rglob(f"{stub.stem}.pyx")).read_text("utf-8")
    docstrings = dict(re.findall(r'def (\w+)\([^)]*\):\s+"""(.*?)"""', source, re.DOTALL))
    module = ModuleType(f"lintrade._kernels.{stub.stem}")
    tree = ast.parse("from __future__ import annotations\n" + stub.read_text("utf-8"))
    # Another kernel may hold a base class. What a stub takes from the rest of lintrade is for annotations
    # alone, and importing it would go round in a circle.
    for node in [node for node in tree.body if imports_lintrade(node)]:
        if node.module in STUBS:
            install(node.module)
        else:
            tree.body.remove(node)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name in docstrings:
            node.body = [ast.Expr(ast.Constant(docstrings[node.name]))]
        elif isinstance(node, ast.AnnAssign) and node in tree.body:
            node.value = ast.Constant(8)  # any plausible size: other modules make arrays of it on import
    exec(compile(ast.fix_missing_locations(tree), stub, "exec"), vars(module))
    return module


def imports_lintrade(node: ast.stmt) -> bool:
    return isinstance(node, ast.ImportFrom) and node.module.startswith("lintrade")


def install(kernel: str) -> None:
    if kernel not in sys.modules:
        sys.modules[kernel] = stand_in(STUBS[kernel])


def setup(app):
    sys.path.insert(0, str(ROOT))
    for kernel in STUBS:
        install(kernel)
