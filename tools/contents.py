"""Checks an sdist and a wheel against the tree that holds this script: contents.py SDIST WHEEL"""

import re
import sys
import tarfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
BUILT = re.compile(r"^build/|^src/(?!simd/).+\.(c|html)$|\.(o|so|pyd|pyc)$")


def files(*folders: str) -> set[str]:
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*") if path.is_file())
    return {name for path in paths if not BUILT.search(name := path.relative_to(ROOT).as_posix())}


def compare(archive: str, found: set[str], expected: set[str]) -> None:
    if found != expected:
        sys.exit(f"{archive} lacks {sorted(expected - found)} and should not hold {sorted(found - expected)}")
    print(f"{Path(archive).name} holds the {len(found)} files it should")


sdist, wheel = sys.argv[1:]

with tarfile.open(sdist) as tar:
    names = {member.name.partition("/")[2] for member in tar if member.isfile()}
compare(
    sdist,
    {name for name in names if not name.startswith("lintrade.egg-info/")},
    files("benchmarks", "docs", "examples", "lintrade", "src", "tests", "tools")
    | {"CHANGELOG.md", "LICENSE", "MANIFEST.in", "Makefile", "PKG-INFO", "README.md"}
    | {"pyproject.toml", "setup.cfg", "setup.py"},
)

with zipfile.ZipFile(wheel) as archive:
    names = {member.filename for member in archive.infolist() if not member.is_dir()}
compare(
    wheel,
    {re.sub(r"\.[^.]+\.(so|pyd)$", ".so", name) for name in names if ".dist-info/" not in name},
    {name for name in files("lintrade") if not name.endswith(".pxd")}
    | {"lintrade/py.typed", "lintrade/capi.pxd", "lintrade/include/lintrade.h"}
    | {"lintrade/_kernels/_cyutility.so"}
    | {f"lintrade/_kernels/{path.stem}.{end}" for path in ROOT.glob("src/*/*.pyx") for end in ("so", "pyi")},
)
