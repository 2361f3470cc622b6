"""Gathers the manual's sources for Sphinx: pages.py FOLDER

The pages in docs/ are written for GitHub. What only the site needs is added to their copies here: the
navigation, the reference, and a page for each embedding example.
"""

import ast
import re
import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "lintrade"

# Each section's pages, as "label <file name>". A page in docs/ that is not listed fails the build.
NAVIGATION = {
    "Study a universe": [
        "The study <study>",
        "How signals work <signals>",
        "Judge a study <judging>",
        "A real account <account>",
        "Recipes <recipes>",
        "Market impact <impact>",
        "Price files <files>",
        "Test one signal <data>",
    ],
    "Trade it live": ["Daily orders <live>", "A saved book <book>"],
    "Solve a model": [
        "Thresholds <guide>",
        "Bands <bands>",
        "Several signals and assets <several>",
        "The rule under impact <policy>",
    ],
    "Embed it": ["Embedding <embedding>", "Performance <performance>", "Platforms <platforms>"],
    "Check the methods": ["Methods <methods>", "The paper <paper>"],
    "Reference": [
        "Glossary <glossary>",
        "Interface <interface>",
        "Every name <reference>",
        "Upgrading <upgrading>",
        "Contributing <contributing>",
    ],
}
LANGUAGES = {".c": "c", ".py": "python", ".pyx": "cython"}


def exported(source: Path) -> list[str]:
    """Return the public names in a module's `__all__`, without importing it."""
    for node in ast.parse(source.read_text("utf-8")).body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return [name for name in ast.literal_eval(node.value) if not name.startswith("_")]
    raise LookupError(f"{source} has no __all__")


def module_source(name: str) -> Path | None:
    """Return the file of ``lintrade.<name>`` if that is a module."""
    # Matched against the listing, since `Plot.py` would exist on a file system that ignores case.
    for path in PACKAGE.iterdir():
        if path.name == f"{name}.py":
            return path
        if path.name == name and (path / "__init__.py").exists():
            return path / "__init__.py"
    return None


def index() -> str:
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    trees = [[":hidden:", "Start <self>"]]
    trees += [[":hidden:", f":caption: {section}", *pages] for section, pages in NAVIGATION.items()]
    return readme + "".join("\n".join(["", "```{toctree}", *tree, "```", ""]) for tree in trees)


def reference() -> str:
    names = sorted(exported(PACKAGE / "__init__.py"), key=str.lower)
    modules = [name for name in names if module_source(name)]
    classes = [name for name in names if name[0].isupper()]
    functions = [name for name in names if name not in modules + classes]
    sections = {
        "Functions": [f".. autofunction:: lintrade.{name}" for name in functions],
        "Classes": [f".. autoclass:: lintrade.{name}" for name in classes],
        **{f"lintrade.{name}": [f".. automodule:: lintrade.{name}"] for name in modules},
    }
    blocks = ["Every name\n==========", ".. module:: lintrade"]
    for title, entries in sections.items():
        blocks += [f"{title}\n{'-' * len(title)}", *entries]
    return "\n\n".join(blocks) + "\n"


def example(path: Path) -> str:
    code, language = path.read_text("utf-8"), LANGUAGES[path.suffix]
    return f"---\norphan: true\n---\n\n# `{path.name}`\n\n````{language}\n{code}````\n"


def gather(folder: Path) -> None:
    shutil.copytree(ROOT / "docs", folder)
    pages = {
        page.name: re.sub(r"\]\(\.\./(examples/[^)]+)\)", r"](\1.md)", page.read_text("utf-8"))
        for page in folder.glob("*.md")
    }
    pages |= {"index.md": index(), "reference.rst": reference()}
    for path in (ROOT / "examples" / "embedding").iterdir():
        if path.suffix in LANGUAGES:
            pages[f"examples/embedding/{path.name}.md"] = example(path)
    for name, text in pages.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


if __name__ == "__main__":
    gather(Path(sys.argv[1]))
