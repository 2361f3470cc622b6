"""Models, calibrations, rules and traders as versioned JSON. docs/embedding.md describes the format."""

from __future__ import annotations

import functools
import hashlib
import inspect
import json
import math
import operator
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks, file_limits
from lintrade._base.migrations import VERSION, current_type, upgraded
from lintrade._checks.findings import Finding
from lintrade._io.atomic import write_whole
from lintrade._io.pickles import is_pickle, unpickled
from lintrade._models.factors import Factors
from lintrade._models.impact import Impact
from lintrade._models.noise import JumpNoise
from lintrade._models.predictors import OU, MarkovPredictor
from lintrade._models.risks import ConvexRisk, PowerRisk
from lintrade._quotes.result import QuoteStudy
from lintrade._quotes.trader import QuoteTrader
from lintrade._signal.calibrate import Calibration, Calibrations
from lintrade._solvers.aim.solve import Aim
from lintrade._solvers.band.solve import Band
from lintrade._solvers.band.table import EdgeTable
from lintrade._solvers.horizon.solve import HorizonSolution
from lintrade._solvers.impact.solve import ImpactPolicy
from lintrade._solvers.regimes.solve import RegimeSolution
from lintrade._solvers.threshold.solve import Solution
from lintrade._study.book.book import Book
from lintrade._study.judgement.result import StudyResult
from lintrade._trading.rules import Rule
from lintrade._trading.search import SearchResult
from lintrade._trading.trader import State, Trader, restore


class _Stored(NamedTuple):
    """A class and the attributes of it that are stored. A change to these needs a new version."""

    kind: type
    fields: str
    build: Callable[..., Any] | None = None
    """What takes the fields in their order, if not the class itself, which takes them by name."""


_TYPES = {
    stored.kind.__name__: stored
    for stored in (
        _Stored(OU, "epsilon beta noise"),
        _Stored(JumpNoise, "rate size"),
        _Stored(PowerRisk, "aversion exponent"),
        _Stored(Calibration, "model slope center slope_t epsilon_stderr shock_relative_stderr rows findings"),
        _Stored(Finding, "code outcome message assets dates"),
        _Stored(Solution, "threshold error iterations residual model cost expected_return method"),
        _Stored(HorizonSolution, "thresholds cost model terminal expected_return"),
        _Stored(RegimeSolution, "thresholds models cost transition"),
        _Stored(SearchResult, "threshold stderr flips thresholds pnl_rates pnl_stderrs"),
        _Stored(
            Band,
            "threshold model cost risk method max_position expected_return half_width _table "
            "_table_is_capped",
        ),
        _Stored(EdgeTable, "knots coefficients buckets_per_unit", EdgeTable.from_pieces),
        _Stored(Rule, "caps threshold schedule table policy regimes"),
        _Stored(Factors, "transition covariance loadings names", Factors.from_var),
        _Stored(
            Aim,
            "weights horizon threshold pnl_rate utility_rate turnover_rate pnl_error error turnover_error "
            "model cost risk max_position _table",
        ),
        _Stored(Impact, "coefficient exponent _per_volatility _volume"),
        _Stored(ImpactPolicy, "utility_rate error table model cost impact risk max_position expected_return"),
    )
}


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a model, a calibration, a rule, a trader or a book to a JSON file, whole or not at all.

    Numbers keep every bit. Noise may be a `JumpNoise`, a classic SciPy distribution, or a
    ``scipy.stats.Normal``, which comes back as the equal ``scipy.stats.norm``. Python functions and other
    distributions cannot be saved; a `Trader` holds neither, so one made from any rule can be.

    Examples
    --------
    >>> solution = lt.solve(lt.OU(0.1, 0.1), cost=1.0)
    >>> lt.save(solution, "rule.json")
    >>> lt.load("rule.json") == solution
    True
    """
    if isinstance(obj, (str, os.PathLike)):
        raise TypeError("save takes the object first and the path second")
    write_whole({path: dumps(obj)})


def dumps(obj: Any) -> str:
    """Return the text that `save` writes."""
    if isinstance(obj, (list, np.ndarray)):
        obj = checks.sizes("the thresholds", obj)
    content = _encode(obj)
    document = {
        "format": "lintrade",
        "version": VERSION,
        "sha256": _digest(content),
        "content": content,
    }
    return json.dumps(document, allow_nan=False) + "\n"


def load(path: str | os.PathLike[str], *, pickled: bool = False) -> Any:
    """Read what `save` wrote, in this release or an earlier one. By default this runs no code from the file.

    Parameters
    ----------
    path : str or path-like
    pickled : bool
        Whether the file may be a pickle, of any release. A pickle can run any code, so allow that only for
        a file that you trust.

    Raises
    ------
    ValueError
        If the file is damaged, is not lintrade's, is from a newer release, or is a pickle that is not
        allowed.
    """
    with file_limits.named_if_too_large(name := os.fspath(path)):
        return _loaded(file_limits.read_file(path, file_limits.JSON_MIB), name, pickled)


def _loaded(text: bytes, name: str, pickled: bool) -> Any:
    if is_pickle(text):
        if not pickled:
            raise ValueError(
                f"{name} looks like a pickle, and opening one can run any code. Only if you trust the file, "
                "open it with lt.load(path, pickled=True)"
            )
        try:
            return unpickled(text)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{name} is damaged: {error}") from None
    try:
        document = file_limits.parse_json(text)
    except file_limits.LimitError:
        raise
    except ValueError as error:
        raise ValueError(f"{name} is damaged, or not a lintrade file: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != "lintrade":
        raise ValueError(f"{name} is not a lintrade file")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, newer than this release's {VERSION}: upgrade lintrade"
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError(f"its version is {version!r}")
        if document["sha256"] != _digest(document["content"]):
            raise ValueError("its content does not match its checksum")
        return _decode(document["content"], version)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ValueError(f"{name} is damaged: {cause}") from None


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if value is None or isinstance(value, (str, int, float)):
        return value
    if isinstance(value, np.ndarray):
        flat = value.ravel()
        starts = np.flatnonzero(np.append(flat.size > 0, flat[1:] != flat[:-1]))
        runs = {
            "values": _encode(tuple(flat[starts].tolist())),
            "repeats": np.diff(starts, append=flat.size).tolist(),
        }
        return {"type": "array", "shape": list(value.shape), **runs}
    if isinstance(value, Trader):
        return {"type": "Trader"} | {name: _encode(part) for name, part in value._state()._asdict().items()}
    if isinstance(value, (Book, QuoteTrader)):
        return {
            "type": "Book" if isinstance(value, Book) else "QuoteTrader",
            "state": _encode_parts(value.__getstate__()),
        }
    if (stored := _TYPES.get(name := type(value).__name__)) and type(value) is stored.kind:
        return {"type": name} | {x.lstrip("_"): _encode(getattr(value, x)) for x in stored.fields.split()}
    if isinstance(value, tuple):
        return [_encode(item) for item in value]
    if _is_scipy_normal(value):
        return _encode(_scipy_family("norm")(float(value.mu), float(value.sigma)))
    family = getattr(value, "dist", value)
    if type(family) is type(_scipy_family(getattr(family, "name", None))) and hasattr(family, "pdf"):
        keywords = {key: _encode(item) for key, item in getattr(value, "kwds", {}).items()}
        return {
            "type": "scipy",
            "name": family.name,
            "args": _encode(getattr(value, "args", ())),
            "keywords": keywords,
        }
    raise TypeError(_refusal(value))


def _is_scipy_normal(value: Any) -> bool:
    """Return whether this is one ``scipy.stats.Normal``, whose seeded paths are those of ``norm``.

    The other newer distributions differ from their classic twins in the last bit, and so would their paths.
    """
    normal = getattr(sys.modules.get("scipy.stats"), "Normal", None)  # from SciPy 1.15 on
    is_normal = normal is not None and isinstance(value, normal) and _package_of(value) == "scipy"
    return is_normal and np.ndim(value.mu) == np.ndim(value.sigma) == 0


def _package_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _refusal(value: Any) -> str:
    """Return why a value cannot be saved, and what to do instead."""
    family = getattr(value, "dist", value)
    name, package = type(family).__name__, _package_of(family)
    trader = "save lt.Trader(rule), which keeps only what it needs to trade"
    if package == "scipy":
        classic = {"Uniform": "uniform(-1, 2)", "Logistic": "logistic()"}.get(name, "t(4)")
        return (
            f"SciPy's {name.removesuffix('_gen')} cannot be saved: a file names a distribution only as one "
            f"of SciPy's classic continuous families. Use one of those, such as scipy.stats.{classic}, or "
            f"{trader}"
        )
    if isinstance(value, (MarkovPredictor, ConvexRisk)):
        cause = f"it holds Python functions, and a file holds no code. Instead, {trader}"
    elif inspect.isroutine(value) or isinstance(value, (np.ufunc, functools.partial)):
        cause = f"a file holds no code. If a rule holds it, {trader}"
    elif isinstance(value, StudyResult):
        cause = "it is a report. Save its .book, which trades on from the last row, or pickle the result"
    elif isinstance(value, QuoteStudy):
        cause = "it is a report. Save its .trader, or pickle the result"
    elif isinstance(value, Calibrations):
        cause = "a file holds one calibration. Save each column's, or pickle them together"
    elif package == "lintrade":
        cause = "the format has no place for it. Pickle it instead"
    elif checks.is_pandas(value):
        cause = "a file holds no labels. Use its .to_numpy() in its place, or pickle it"
    else:
        cause = (
            "a file holds only lintrade's models, calibrations, rules, traders and books, and no other "
            f"class or subclass. If a rule holds it, {trader}"
        )
    return f"this {name} cannot be saved: {cause}"


def _encode_parts(value: Any) -> Any:
    if not isinstance(value, dict):
        return _encode(value)
    return {"type": "parts", "parts": {name: _encode_parts(part) for name, part in value.items()}}


def _scipy_family(name: Any) -> Any:
    if not isinstance(name, str):
        return None
    from scipy import stats

    family = vars(stats).get(name)
    return family if isinstance(family, stats.rv_continuous) else None


def _decode(value: Any, version: int) -> Any:
    """Return the object that a part of a file stands for, migrated from the file's format `version`."""
    if isinstance(value, list):
        return tuple(_decode(item, version) for item in value)
    if not isinstance(value, dict):
        return value

    match name := current_type(value["type"], version):
        case "float":
            return float(value["value"])
        case "array":
            values = np.array(_decode(value["values"], version), np.float64)
            if not isinstance(repeats := value["repeats"], list) or len(repeats) != values.size:
                raise ValueError("an array does not have one count of repeats for each value")
            array = np.repeat(values, np.array([operator.index(x) for x in repeats], np.intp)).reshape(
                value["shape"]
            )
            array.flags.writeable = False
            return array
        case "scipy":
            if (family := _scipy_family(value["name"])) is None:
                raise ValueError(f"{value['name']!r} is not a continuous SciPy distribution")
            return family(*_decode(value["args"], version), **_decode_each(value["keywords"], version))
        case "parts":
            return _decode_each(value["parts"], version)
        case "Book" | "QuoteTrader":
            found = Book.__new__(Book) if name == "Book" else QuoteTrader.__new__(QuoteTrader)
            found.__setstate__(_decode(value["state"], version))
            return found
        case "Trader":
            return restore(*(_decode(value[field], version) for field in State._fields))
    stored = _TYPES[name]
    fields = stored.fields.split()
    attributes = {field.lstrip("_"): field for field in fields}
    state = upgraded(
        {attributes.get(key, key): part for key, part in _decode_each(value, version).items()},
        [name],
        version,
    )
    arguments = {field: state[field] for field in fields}
    return stored.kind(**arguments) if stored.build is None else stored.build(*arguments.values())


def _decode_each(parts: dict[str, Any], version: int) -> dict[str, Any]:
    return {key: _decode(part, version) for key, part in parts.items()}
