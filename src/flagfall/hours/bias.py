"""Analytical correction of the incidental-parameter bias, which arises as each unit's net gains rest on few days.

With ``s`` and ``H`` a day's gradient and Hessian by its unit's net gains, ``A⁻¹`` their covariance, and ``U`` the day's
gradient by the common parameters as the best net gains follow them, a second-order expansion and Bartlett's identities
give the profile score's mean at the truth:

    b = -½ Σ_days U tr(A⁻¹ (H + s s'))

The estimates' bias is their covariance times ``b``, to first order in one over the days of a unit.
"""

from dataclasses import replace

import numpy as np

from flagfall.hours.likelihood import Block, evaluate
from flagfall.hours.newton import NewtonStep
from flagfall.hours.search import Iterate, Maximiser
from flagfall.typing import Floats


def score_bias(search: Maximiser, peak: Iterate, curvature: NewtonStep) -> Floats:
    """The bias ``b`` [k] of the profile score, estimated at the maximum."""
    items = [
        (block, peak.net_gain[units], curvature.own_covariance[units], curvature.response[units])
        for units, block in search.blocks
    ]
    parts = search.mapper(_of_block, (peak.common, search.options.draws), items, label="bias of the estimates")
    return np.asarray(np.sum(parts, axis=0))


def _of_block(shared: tuple[Floats, int], item: tuple[Block, Floats, Floats, Floats]) -> Floats:
    (common, draws), (block, *by_unit) = shared, item
    net_gain, covariance, response = (np.repeat(values, block.days, axis=0) for values in by_unit)
    days = evaluate(replace(block, days=np.ones_like(block.month)), net_gain, common, draws)
    own = days.gradient[:, :3]
    score = days.gradient[:, 3:] + np.einsum("dpk,dp->dk", response, own)
    trace = np.einsum("dpq,dpq->d", covariance, days.hessian[:, :3, :3] + own[:, :, None] * own[:, None, :])
    return np.asarray(-0.5 * trace @ score)
