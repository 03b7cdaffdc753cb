"""Mixing weights that maximise the likelihood of held-out events, keeping only the components that earn a place."""

from dataclasses import dataclass

import numpy as np

from ratefield.data._utils.arrays import Array

# Newton's method has usually converged in six.
_MOST_STEPS = 30
# In nats, over all held-out events.
_TOLERANCE = 0.2


@dataclass(frozen=True)
class MixingProblem:
    """Maximise Σᵢ countᵢ log(Σₖ weightₖ densityᵢₖ), with the weights of each group summing to 1.

    Attributes
    ----------
    densities : ndarray of shape (events, components)
        The density of each component at each held-out event.
    counts : ndarray of shape (events,)
        How much each event counts.
    group : ndarray of shape (components,)
        The group of each component.
    prior : ndarray of shape (components,)
        Imagined events that only this component explains. A component that has any is never dropped.
    """

    densities: Array
    counts: Array
    group: Array
    prior: Array

    def log_densities(self, weights: Array) -> Array:
        """The log of the mixture's density at each event."""
        return np.asarray(np.log(np.maximum(self.densities @ weights, 1e-300)))

    def solve(self, allowed: Array, start: Array | None = None) -> Array:
        """The best weights, with 0 wherever the mask `allowed` is false.

        Parameters
        ----------
        allowed : ndarray
            A mask of the components that may have weight.
        start : ndarray or None
            Weights to start from.

        Returns
        -------
        ndarray
        """
        columns = np.flatnonzero(allowed)
        part = MixingProblem(self.densities[:, columns], self.counts, self.group[columns], self.prior[columns])
        weights = np.zeros(len(allowed))
        weights[columns] = part._newton(None if start is None else start[columns])
        return weights

    def pruned(self, weights: Array, price: Array) -> Array:
        """Drop components, the least useful first, until each adds more than its `price` in nats.

        Parameters
        ----------
        weights : ndarray
            The best weights so far.
        price : ndarray
            In nats, for each component.

        Returns
        -------
        ndarray
        """
        while True:
            used = np.flatnonzero(weights)
            member = self.group[used] == np.unique(self.group[used])[:, None]
            part = MixingProblem(self.densities[:, used], self.counts, self.group[used], self.prior[used])
            curvature = part._derivatives(weights[used])[1]
            size = np.sqrt(curvature.diagonal())
            limits = member / size
            limits /= np.linalg.norm(limits, axis=1, keepdims=True)
            system = np.block([[curvature / size / size[:, None], limits.T], [limits, np.zeros((len(member),) * 2)]])
            covariance = np.linalg.inv(system)[: len(used), : len(used)]
            # Near the optimum the likelihood is quadratic, so several can go before it is solved again.
            scaled = weights[used] * size
            kept = np.ones(len(used), bool)
            for _ in range(1 + len(used) // 3):
                loss = scaled**2 / (2 * np.maximum(covariance.diagonal(), 1e-300))
                surplus = np.where(kept & (part.prior == 0), loss - price[used], np.inf)
                if surplus[worst := surplus.argmin()] >= 0:
                    break
                kept[worst] = False
                scaled = scaled - covariance[worst] * scaled[worst] / covariance[worst, worst]
                covariance = covariance - np.outer(covariance[worst], covariance[worst]) / covariance[worst, worst]
            if kept.all():
                return weights
            weights = self.solve(np.isin(np.arange(len(weights)), used[kept]), weights)

    def _normalised(self, weights: Array) -> Array:
        return np.asarray(weights / np.bincount(self.group, weights)[self.group])

    def _objective(self, weights: Array) -> float:
        return float(self.counts @ self.log_densities(weights) + self.prior @ np.log(np.maximum(weights, 1e-300)))

    def _derivatives(self, weights: Array) -> tuple[Array, Array]:
        """The gradient, and minus the Hessian."""
        root = np.sqrt(self.counts)
        relative = self.densities * (root / (self.densities @ weights))[:, None]
        pull = self.prior / np.maximum(weights, 1e-100)
        curvature = relative.T @ relative + np.diag(pull / np.maximum(weights, 1e-100))
        return root @ relative + pull, curvature + np.diag(1e-8 * curvature.diagonal() + 1e-6)

    def _newton(self, start: Array | None) -> Array:
        from scipy import optimize

        weights = self._normalised(np.ones(len(self.group)) if start is None else start + 1e-9)
        # Expectation-maximisation is safe far from the optimum, where the quadratic model is poor.
        for _ in range(12 if start is None else 2):
            claimed = weights * ((self.counts / (self.densities @ weights)) @ self.densities)
            weights = self._normalised(claimed + self.prior)
        member = self.group == np.unique(self.group)[:, None]
        value = self._objective(weights)
        for _ in range(_MOST_STEPS):
            gradient, curvature = self._derivatives(weights)
            size = np.sqrt(curvature.diagonal())
            root = np.linalg.cholesky(curvature / size / size[:, None]).T
            target = np.linalg.solve(root.T, (gradient + curvature @ weights) / size)
            # Heavy rows hold each group's sum at 1 within the non-negative least squares.
            heavy = 1e3 * self.counts.sum() ** 0.5
            system = np.vstack([root, heavy * member / size])
            best = optimize.nnls(system, np.append(target, [heavy] * len(member)), maxiter=30 * len(size))[0] / size
            for step in 0.5 ** np.arange(20):
                trial = self._normalised(weights + step * (best - weights))
                if (gain := self._objective(trial) - value) >= 0:
                    weights = trial
                    value += gain
                    break
            if gain < _TOLERANCE:
                break
        return self._normalised(np.where((best > 0) | (self.prior > 0) | (weights > 1e-4), weights, 0))
