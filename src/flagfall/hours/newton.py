"""Newton steps for a block-arrow Hessian: one 3×3 block per unit, bordered by the common parameters.

With ``A_i`` a unit's block of minus the Hessian, ``B_i`` its border and ``C`` the corner, the common parameters move by
``S⁻¹ (g - Σ B_i' A_i⁻¹ g_i)``, where ``S = C - Σ B_i' A_i⁻¹ B_i`` is the Schur complement. The work is linear in the
number of units, and ``S⁻¹`` is the covariance of the common parameters.
"""

from dataclasses import dataclass

import numpy as np

from flagfall.hours.likelihood import Derivatives
from flagfall.typing import Flags, Floats

LONGEST_OWN_STEP = 1.5
"""In utility per hour. The likelihood of a rarely worked period is flat, and a full step would leave the data."""


def positive_inverse(matrix: Floats) -> Floats:
    """The inverse of symmetric matrices with each eigenvalue made positive, so that a step always leads uphill."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.maximum(np.abs(values), 1e-9)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def own_step(at: Derivatives, free: Flags) -> tuple[Floats, Floats, Floats]:
    """With the common parameters held: each unit's capped step [units, 3], ``A⁻¹`` and the decrement ``g' A⁻¹ g``."""
    both = free[:, :, None] & free[:, None, :]
    inverse = positive_inverse(np.where(both, -at.hessian[:, :3, :3], np.eye(3))) * both
    step = np.einsum("upq,uq->up", inverse, at.gradient[:, :3])
    decrement = np.einsum("up,up->u", step, at.gradient[:, :3])
    longest = np.abs(step).max(axis=1, keepdims=True)
    return step * (LONGEST_OWN_STEP / np.maximum(longest, LONGEST_OWN_STEP)), inverse, decrement


@dataclass(frozen=True)
class NewtonStep:
    """A Newton step, and the curvature behind it. Entries of fixed parameters are zero."""

    common: Floats
    """[k]"""
    own: Floats
    """[units, 3] The step of the net gains with the common parameters held."""
    response: Floats
    """[units, 3, k] Derivatives of the concentrated net gains with respect to the common parameters."""
    decrement: float
    """The squared Newton decrement: twice the predicted rise in log-likelihood."""
    own_covariance: Floats
    """[units, 3, 3] The covariance of the net gains, given the common parameters."""
    covariance: Floats
    """[k, k]"""
    weakest: tuple[int, float]
    """The parameter that loads most on the scaled information matrix's least eigenvalue, and that eigenvalue."""
    gradient: Floats
    """[k] The gradient of the concentrated log-likelihood."""
    information: Floats
    """[k, k] The Schur complement ``S``."""


def direction(at: Derivatives, free_own: Flags, free_common: Flags) -> NewtonStep:
    own, inverse, decrement = own_step(at, free_own)
    response = inverse @ at.hessian[:, :3, 3:] * free_common
    gradient = at.gradient[:, 3:].sum(axis=0) + np.einsum("upk,up->k", response, at.gradient[:, :3])
    corner = -at.hessian[:, 3:, 3:].sum(axis=0)
    schur = corner - np.einsum("upj,upk->jk", at.hessian[:, :3, 3:], response)

    chosen = np.ix_(free_common, free_common)
    scale = np.sqrt(np.maximum(np.abs(np.diag(corner)[free_common]), 1e-12))
    scaled = schur[chosen] / np.outer(scale, scale)
    covariance = np.zeros_like(schur)
    covariance[chosen] = positive_inverse(scaled) / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(scaled)
    weakest = int(np.flatnonzero(free_common)[np.abs(vectors[:, 0]).argmax()]), float(values[0])
    common = covariance @ gradient
    total, information = float(decrement.sum() + common @ gradient), schur * np.outer(free_common, free_common)
    return NewtonStep(common, own, response, total, inverse, covariance, weakest, gradient * free_common, information)
