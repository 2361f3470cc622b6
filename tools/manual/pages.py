"""Gathers the manual's sources for Sphinx: pages.py FOLDER

The pages in docs/ are written for GitHub. What only the site needs is added to their copies here: the
navigation, the reference, and a page for each example that they link to.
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
    "Start": ["Overview <self>", "Price files <files>", "Glossary <glossary>"],
    "The paper's rule": [
        "Thresholds <guide>",
        "Test one signal <data>",
        "Bands <bands>",
        "Several signals and assets <several>",
        "The rule under impact <policy>",
        "The paper <paper>",
    ],
    "A study": [
        "Study a universe <study>",
        "Judge a study <judging>",
        "Choose signals and variants <choosing>",
        "How signals work <signals>",
        "A real account <account>",
        "Market impact <impact>",
        "Recipes <recipes>",
    ],
    "Quotes": ["Trade on quotes <quotes>"],
    "Going live": ["Daily orders <live>", "Brokers' files <brokers>", "A saved book <book>"],
    "Embedding": ["Embedding <embedding>", "Performance <performance>", "Platforms <platforms>"],
    "Methods": [
        "Solvers and kernels <methods>",
        "How a study works <study-methods>",
        "How an edge is tested <verdict>",
    ],
    "Reference": [
        "Interface <interface>",
        "Every name <reference>",
        "Findings <findings>",
        "Changelog <changelog>",
        "Contributing <contributing>",
    ],
}
# The Markdown file of each page of the site, by the page's name.
SOURCES = {"index": ROOT / "README.md", "changelog": ROOT / "CHANGELOG.md"} | {
    page.stem: page for page in sorted((ROOT / "docs").glob("*.md"))
}
LANGUAGES = {".c": "c", ".py": "python", ".pyx": "cython"}


def package_names() -> list[str]:
    """Return the package's public names, which its stub imports one by one."""
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text("utf-8"))
    return [alias.name for node in stub.body for alias in node.names if not alias.name.startswith("_")]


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


def relinked(source: Path) -> str:
    """Return a page's text with links that suit the site, where all the pages are in one folder."""
    text = source.read_text("utf-8").replace("](docs/", "](")
    text = re.sub(r"\]\((\.\./)?CHANGELOG\.md", "](changelog.md", text)
    return re.sub(r"\]\(\.\./(examples/[^)]+)\)", r"](\1.md)", text)


def navigation() -> str:
    trees = [[":hidden:", f":caption: {section}", *pages] for section, pages in NAVIGATION.items()]
    return "".join("\n".join(["", "```{toctree}", *tree, "```", ""]) for tree in trees)


def reference() -> str:
    names = sorted(package_names(), key=str.lower)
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
    pages = {f"{name}.md": relinked(source) for name, source in SOURCES.items()}
    pages["index.md"] += navigation()
    pages["reference.rst"] = reference()
    for path in [*(ROOT / "examples" / "embedding").iterdir(), ROOT / "examples" / "resting_orders.py"]:
        if path.suffix in LANGUAGES:
            pages[f"{path.relative_to(ROOT).as_posix()}.md"] = example(path)
    for name, text in pages.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


if __name__ == "__main__":
    gather(Path(sys.argv[1]))
