"""Fixed effects, absorbed exactly and without iteration."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from flagfall.typing import Floats

Factor = NDArray[np.generic]


class Absorber:
    """Residualises columns on any number of fixed effects (Frisch-Waugh-Lovell).

    The factor with most levels is removed by its group means. The dummies D of the rest, with those means M removed
    too, are projected out through the small matrix ``D'MD``. With ``weights`` the projection is weighted, and
    ``random`` adds a factor whose effects are shrunk as random ones of the given variance.
    """

    def __init__(
        self, factors: Sequence[Factor], weights: Floats | None = None, random: tuple[Factor, float] | None = None
    ) -> None:
        terms = [(_dummies(factor), 0.0) for factor in factors]
        if random and random[1] > 0:
            terms.append((_dummies(random[0]), 1 / random[1]))
        terms.sort(key=lambda term: -term[0].shape[1])
        self.has_effects = bool(terms)
        self._others: sparse.csr_array | None = None
        if not terms:
            return
        self._largest, penalty = terms[0]
        row_weights = sparse.diags_array(np.ones(self._largest.shape[0]) if weights is None else weights)
        weighted = row_weights @ self._largest
        self._means = (sparse.diags_array(1 / (weighted.sum(0) + penalty)) @ weighted.T).tocsr()
        if len(terms) > 1:
            self._others = sparse.hstack([dummies for dummies, _ in terms[1:]], format="csr")
            self._sums = (row_weights @ self._others).T.tocsr()
            gram = (self._sums @ self._others - (self._sums @ self._largest) @ (self._means @ self._others)).toarray()
            floor = 1e-10 * self._sums.sum(1).max()
            gram += np.diag(np.concatenate([np.full(dummies.shape[1], ridge) for dummies, ridge in terms[1:]]))
            values, vectors = linalg.eigh(gram)
            kept = values > floor
            self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T

    def __call__(self, columns: Floats) -> Floats:
        """The residuals of ``[row]`` or ``[row, column]``."""
        if not self.has_effects:
            return columns
        residual = self._demean(columns)
        if self._others is None:
            return residual
        return residual - self._demean(self._others @ (self._inverse @ (self._sums @ residual)))

    def _demean(self, columns: Floats) -> Floats:
        return columns - self._largest @ (self._means @ columns)


def group_sums(groups: Factor, values: Floats) -> Floats:
    """``[group, column]`` sums of ``[row, column]``."""
    return _dummies(groups).T @ values


def _dummies(factor: Factor) -> sparse.csr_array:
    levels, codes = np.unique(factor, return_inverse=True)
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape=(len(codes), len(levels)))
