"""Fixed effects, absorbed exactly and without iteration."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

Floats = NDArray[np.float64]


class Absorber:
    """Takes from columns their projection on the dummies of any number of factors.

    The factor with most levels is removed by its group means. The dummies D of the rest, with those means M removed
    too, are projected out through the small matrix ``D'MD``.
    """

    def __init__(self, factors: Sequence[NDArray[np.generic]]) -> None:
        dummies = sorted((_dummies(factor) for factor in factors), key=lambda matrix: -matrix.shape[1])
        self.rank = 0
        """The degrees of freedom that the effects use."""
        self._largest = self._rest = None
        if dummies:
            self._largest = dummies[0]
            self._means = (self._largest / self._largest.sum(0)).T.tocsr()
            self.rank = self._largest.shape[1]
        if len(dummies) > 1:
            self._rest = sparse.hstack(dummies[1:], format="csr")
            gram = self._rest.T @ self._rest - (self._rest.T @ dummies[0]) @ (self._means @ self._rest)
            values, vectors = linalg.eigh(gram.toarray())
            kept = values > 1e-9 * max(values[-1], 1.0)
            self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
            self.rank += int(kept.sum())

    def __call__(self, columns: Floats) -> Floats:
        """The residuals of ``[row]`` or ``[row, column]``."""
        residual = self._demean(columns)
        if self._rest is None:
            return residual
        return residual - self._demean(self._rest @ (self._inverse @ (self._rest.T @ residual)))

    def _demean(self, columns: Floats) -> Floats:
        return columns if self._largest is None else columns - self._largest @ (self._means @ columns)


def group_sums(groups: NDArray[np.generic], values: Floats) -> Floats:
    """``[group, column]`` sums of ``[row, column]``."""
    return _dummies(groups).T @ values


def _dummies(factor: NDArray[np.generic]) -> sparse.csr_array:
    levels, codes = np.unique(factor, return_inverse=True)
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape=(len(codes), len(levels)))
