"""MkDocs hooks: the pages that are not in docs/, and equations as MathML, which needs no script."""

import ast
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
STYLE = """
.equation { font-size: 1.2em; margin: 1em; padding: 0.2em 0; overflow-x: auto; }
.md-typeset td code { word-break: normal; }
"""


def public_names():
    for node in ast.parse((ROOT / "lintrade" / "__init__.py").read_text("utf-8")).body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            return [name for name in ast.literal_eval(node.value) if not name.startswith("_")]
    raise LookupError("lintrade has no __all__")


def is_module(name):
    return (ROOT / "lintrade" / f"{name}.py").exists()


def on_files(files, config):
    names = sorted(public_names(), key=lambda name: (is_module(name), name[0].isupper(), name))
    pages = {
        "index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "]("),
        "manual.css": STYLE,
        "reference.md": "# Every name\n\n" + "".join(f"::: lintrade.{name}\n\n" for name in names),
    }
    for path in (ROOT / "examples" / "embedding").glob("*.*"):
        pages[f"examples/embedding/{path.name}.txt"] = path.read_text("utf-8")
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"\]\(\.\./(examples/[^)]+)\)", r"](\1.txt)", markdown)
    return re.sub(
        r"```math\n(.*?)```",
        lambda found: f'<div class="equation">{convert(found[1], display="block")}</div>',
        markdown,
        flags=re.DOTALL,
    )


def on_page_content(html, **_):
    """The signatures give the defaults. The lists would give all names of one entry the first one's."""
    html = re.sub(r",\s*default:\s*<code>.*?</code>\s*(?=\))", "", html, flags=re.DOTALL)
    return re.sub(r'–\s*<div class="doc-md-description">\s*</div>', "", html)
