"""Each cibuildwheel override can collect its tests with only the packages that it installs."""

import shlex
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from support import ROOT, python

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
DEFAULTS = PROJECT["tool"]["cibuildwheel"]
OVERRIDES = DEFAULTS["overrides"]


def in_group(name):
    for entry in PROJECT["dependency-groups"][name]:
        yield from [entry] if isinstance(entry, str) else in_group(entry["include-group"])


def installed_by(requirements):
    """Return the names of the distributions that these requirements bring in."""
    seen, pending = set(), list(map(Requirement, requirements))
    while pending:
        wanted = pending.pop()
        name = canonicalize_name(wanted.name)
        for extra in {"", *wanted.extras}:
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, metadata.requires(name) or [])
                pending += [one for one in needs if not one.marker or one.marker.evaluate({"extra": extra})]
    return {name for name, _ in seen}


@pytest.mark.parametrize("last", range(len(OVERRIDES)), ids=[str(one["select"]) for one in OVERRIDES])
@pytest.mark.slow
def test_an_override_collects_with_only_what_it_installs(last):
    # Each override selects some of the previous one's platforms, so it inherits that one's settings.
    settings = {key: value for table in (DEFAULTS, *OVERRIDES[: last + 1]) for key, value in table.items()}
    groups = [entry for name in settings["test-groups"] for entry in in_group(name)]
    try:
        present = installed_by([f"lintrade[{','.join(settings['test-extras'])}]", *groups])
    except metadata.PackageNotFoundError as error:
        pytest.skip(f"needs {error.name}")
    blocked = [
        module
        for module, owners in metadata.packages_distributions().items()
        # SciPy imports Sphinx if its name is in sys.modules, even as None.
        if present.isdisjoint(map(canonicalize_name, owners)) and module != "sphinx"
    ]
    words = [word.format(package=ROOT) for word in shlex.split(settings["test-command"])]
    arguments = [*words[words.index("pytest") + 1 :], "--collect-only", "-q", "--assert=plain"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys(set({blocked}) - set(sys.modules)))\n"
        f"import pytest; sys.exit(pytest.main({arguments}))"
    )
    folder = words[1] if words[0] == "cd" else ROOT / "tests"
    done = python(code, folder, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr
