"""The exact optimum for a two-dimensional state, by brute force on a grid."""

import numpy as np
from scipy import sparse


class Grid:
    """In coordinates where the state is standard normal and the shocks are independent.

    Each step goes to the grid points around its mean, with weights that keep that mean and its variance.
    """

    def __init__(self, model, points):
        root = np.linalg.cholesky(model.stationary_covariance)
        white = np.linalg.solve(root, model.transition @ root)
        variances, axes = np.linalg.eigh(np.eye(2) - white @ white.T)
        self.axis = np.linspace(-4.5, 4.5, points)
        states = np.stack(np.meshgrid(self.axis, self.axis, indexing="ij"), axis=-1).reshape(-1, 2)
        self.states = states @ (root @ axes).T
        self.p = self.states @ model.loadings
        self.mass = np.exp(-0.5 * (states**2).sum(axis=1))
        self.mass /= self.mass.sum()
        self.points, step = points, self.axis[1] - self.axis[0]
        # A blur on the grid, then a cubic interpolation at the mean.
        self.blurs = [
            np.exp(-0.5 * np.subtract.outer(self.axis, self.axis) ** 2 / max(v, 1e-12)) for v in variances
        ]
        self.blurs = [blur / blur.sum(axis=1, keepdims=True) for blur in self.blurs]
        assert all(v < 1e-9 or v > 0.5 * step**2 for v in variances), "the grid is too coarse for a shock"
        places = np.clip((states @ (axes.T @ white @ axes).T + 4.5) / step, 1, points - 2.001)
        cell, t = np.divmod(places, 1)
        weights = np.array(
            [
                -t * (t - 1) * (t - 2) / 6,
                (t * t - 1) * (t - 2) / 2,
                -t * (t + 1) * (t - 2) / 2,
                t * (t * t - 1) / 6,
            ]
        )
        pairs = [(i, j) for i in range(4) for j in range(4)]
        values = np.transpose([weights[i, :, 0] * weights[j, :, 1] for i, j in pairs])
        columns = np.transpose([(cell[:, 0] + i - 1) * points + cell[:, 1] + j - 1 for i, j in pairs]).astype(
            int
        )
        self.at_means = sparse.csr_array(
            (values.ravel(), columns.ravel(), 16 * np.arange(points**2 + 1)), shape=(points**2,) * 2
        )

    def gain(self, cost, marginal_risk=0.0):
        """The fixed point of g = p - marginal_risk + E[clip(g')]."""
        gain = self.p - marginal_risk
        for _ in range(20_000):
            clipped = np.clip(gain, -cost, cost).reshape(self.points, -1)
            before, gain = (
                gain,
                self.p - marginal_risk + self.at_means @ (self.blurs[0] @ clipped @ self.blurs[1].T).ravel(),
            )
            if self.mass @ abs(gain - before) < 1e-7 * cost:
                return gain
        raise AssertionError("the iteration did not settle")

    def pnl_rate(self, cost):
        """Return the optimal P&L rate at a cap of 1."""
        return self.mass @ np.maximum(abs(self.gain(cost)) - cost, 0)

    def utility_rate(self, cost, aversion, std):
        """Each thin layer of the position is a capped problem, charged its marginal risk."""
        nodes, weights = np.polynomial.legendre.leggauss(10)
        layers = [self.mass @ np.maximum(self.gain(cost, c) - cost, 0) for c in 2 * std * (1 + nodes)]
        return 2 * std * (weights @ layers) / aversion
