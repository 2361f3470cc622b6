"""The covariance of several assets' returns."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets, labelled_down, labelled_row, labelled_square
from lintrade._base.checks import Floats
from lintrade._base.labels import matched
from lintrade._base.public import Record, public

# Shares of each variance to try as the asset's own. The more it can be, the fewer Newton steps follow.
_OWN_SHARES = (0.2, 0.02, 1e-3, 1e-6)


class RiskModel(NamedTuple):
    """A covariance as diag(specific) plus a common part: ``factors.T @ factors``, or the rest of `matrix`."""

    factors: Floats
    matrix: Floats | None
    specific: Floats
    volatilities: Floats
    """Any that is zero has a stand-in, since tolerances are measured in them."""

    @classmethod
    def independent(cls, assets: int) -> RiskModel:
        """Return the model of uncorrelated assets of unit variance."""
        return cls(np.empty((0, assets)), None, np.ones(assets), np.ones(assets))

    @property
    def is_evenly_scaled(self) -> bool:
        """Whether no asset's volatility is mere rounding beside another's, as that of cash may be."""
        sizes = self.volatilities  # for which indexing is several times quicker than min and max
        return bool(sizes[sizes.argmin()] > 1e-4 * sizes[sizes.argmax()])

    def variances(self, positions: Floats) -> Floats:
        """Return the variance of each row of positions."""
        if self.matrix is not None:
            return np.asarray(((positions @ self.matrix) * positions).sum(axis=1).clip(0.0))
        return np.asarray(((positions @ self.factors.T) ** 2).sum(axis=1) + positions**2 @ self.specific)

    def for_assets(self, names: Any, assets: Assets) -> RiskModel:
        """Put this model, whose own assets are `names`, in the order of a call's assets."""
        model = self
        if names is not None and assets.names is not None and not names.equals(assets.names):
            places = sys.modules["pandas"].Series(range(len(names)), names)
            model = self._take(assets.in_order("covariance", places).to_numpy())
        if len(model.specific) != assets.count:
            raise ValueError(
                f"covariance has {len(model.specific)} assets and {assets.owner} has {assets.count}"
            )
        return model

    def _take(self, order: Any) -> RiskModel:
        matrix = None if self.matrix is None else self.matrix[np.ix_(order, order)]
        return RiskModel(
            np.ascontiguousarray(self.factors[:, order]),
            matrix,
            self.specific[order],
            self.volatilities[order],
        )


@public
@dataclass(frozen=True, repr=False, eq=False)
class FactorCovariance(Record):
    """The covariance ``F @ F.T + diag(d)``, which is never formed.

    Parameters
    ----------
    loadings : array of shape (assets, factors)
        F, for uncorrelated factors of unit variance. For exposures B to factors of covariance C, it is
        ``B @ numpy.linalg.cholesky(C)``.
    specific : float or array of shape (assets,)
        The variances d. With labels on either, assets are matched by name.

    Examples
    --------
    >>> lt.FactorCovariance([[1.0], [2.0]], [0.5, 0.25]).matrix()
    array([[1.5 , 2.  ],
           [2.  , 4.25]])
    """

    loadings: Any
    specific: Any

    def __post_init__(self) -> None:
        loadings, specific = labelled_down("loadings", self.loadings), labelled_row("specific", self.specific)
        names = next((given.index for given in (loadings, specific) if checks.is_pandas(given)), None)
        if checks.is_pandas(specific):
            specific = matched("specific", specific, 0, names, "loadings")
        loadings, specific = (
            np.array(checks.finite_floats("loadings", loadings)),
            checks.sizes("specific", specific),
        )
        loadings = loadings[:, np.newaxis] if loadings.ndim == 1 else loadings
        if loadings.ndim != 2 or not len(loadings) or specific.shape not in ((), loadings.shape[:1]):
            raise ValueError(
                f"loadings must have shape (assets, factors) and specific (assets,), not {loadings.shape} "
                f"and {specific.shape}"
            )
        specific = np.array(np.broadcast_to(specific, len(loadings)))
        loadings.flags.writeable = specific.flags.writeable = False
        vars(self).update(loadings=loadings, specific=specific, assets=names)

    def matrix(self) -> Floats:
        """The whole matrix, as an array."""
        return np.asarray(self.loadings @ self.loadings.T + np.diag(self.specific))

    @cached_property
    def _risk_model(self) -> RiskModel:
        factors = np.ascontiguousarray(self.loadings.T)
        return RiskModel(
            factors, None, self.specific, _sizes(np.einsum("ki,ki->i", factors, factors) + self.specific)
        )

    def __repr__(self) -> str:
        return "FactorCovariance({} assets, {} factors)".format(*self.loadings.shape)


def risk_model_of(covariance: Any) -> tuple[RiskModel, Any]:
    """Return a covariance in the optimiser's form, and the names of its assets if it has any."""
    if isinstance(covariance, FactorCovariance):
        return covariance._risk_model, vars(covariance)["assets"]
    covariance = labelled_square("covariance", covariance)
    names = covariance.index if checks.is_pandas(covariance) else None
    if names is not None and covariance.ndim == 2:
        covariance = matched("the columns of covariance", covariance, 1, names, "its rows")
    matrix = symmetric("covariance", covariance)
    if np.asarray(covariance).dtype == np.float32:  # whose rounding can make a singular matrix indefinite
        matrix = matrix + np.diag(2e-7 * np.sqrt(len(matrix)) * matrix.diagonal())
    sizes, none = _sizes(matrix.diagonal()), np.empty((0, len(matrix)))
    if not matrix[0, 1:].any() and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return RiskModel(none, None, matrix.diagonal().copy(), sizes), names
    from scipy.linalg.lapack import dpotrf

    for share in (*_OWN_SHARES, -1e-10):
        common = matrix.copy()
        common.flat[:: len(common) + 1] -= share * sizes**2
        if dpotrf(common.T, lower=True, clean=False, overwrite_a=True)[1] == 0:
            return RiskModel(none, matrix, max(share, 0.0) * sizes**2, sizes), names
    raise not_semidefinite("covariance", matrix)


def symmetric(name: str, values: Any) -> Floats:
    """Check that a matrix could be a covariance, and make it exactly symmetric."""
    matrix = checks.finite_floats(name, values)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not shape {matrix.shape}")
    if matrix.diagonal().min() < 0:
        raise ValueError(
            f"{name} is not a covariance: it has the negative variance {matrix.diagonal().min():.6g}"
        )
    if (matrix == matrix.T).all():
        return np.ascontiguousarray(matrix)
    sizes = _sizes(matrix.diagonal())
    gap = abs(matrix - matrix.T) / np.outer(sizes, sizes)
    if gap.max() > 1e-6:
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise ValueError(
            f"{name} must be symmetric, but is {matrix[i, j]:.6g} at [{i}, {j}] and {matrix[j, i]:.6g} at "
            f"[{j}, {i}]"
        )
    return np.ascontiguousarray((matrix + matrix.T) / 2)


def not_semidefinite(name: str, matrix: Floats) -> ValueError:
    sizes = _sizes(matrix.diagonal())
    lowest = np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0]
    return ValueError(
        f"{name} must be positive semidefinite, but its correlations have the eigenvalue {lowest:.3g}; "
        "estimates from different rows for each pair often do that"
    )


def _sizes(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances > 0, variances, variances.max() or 1.0))
