"""The M-steps of a diagnosis model, within the limits on its coefficients."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ...zoo.models.diagnosis.items import FLOOR, Block, Items
from ...zoo.models.diagnosis.profiles import Structure
from ...zoo.models.diagnosis.rules import ADDITIVE

_RIDGE = 1e-7  # persons; it keeps what has no data where it is
_HALVINGS = 12
_ROUNDING = 1e-9


def within(
    hessian: np.ndarray, free: np.ndarray, constraints: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Return the x with ``constraints @ x >= bounds`` that is nearest to `free` by the `hessian`.

    This is least distance programming (Lawson and Hanson, 1974, chapter 23).
    """
    if (short := bounds - constraints @ free).max() <= 0:
        return free
    root = np.linalg.cholesky(hessian)
    normals = solve_triangular(root, constraints.T, lower=True, check_finite=False)
    length = np.linalg.norm(normals, axis=0)
    reach = (short / length).max()
    system, target = np.vstack([normals, short / reach]) / length, np.eye(len(free) + 1)[-1]
    left = system @ nnls(system, target, maxiter=50 * len(constraints))[0] - target
    step = -reach * left[:-1] / left[-1]
    return free + solve_triangular(root.T, step, check_finite=False)


def allowed(items: Items, coefficients: np.ndarray) -> np.ndarray:
    """The nearest coefficients that the model allows."""
    moved = coefficients.clip(FLOOR, 1 - FLOOR)
    for block in items.blocks:
        if block.rule in ADDITIVE or items.monotone:
            now = coefficients[block.coefficients]
            equal = np.tile(np.eye(now.shape[1]), (len(now), 1, 1))
            moved[block.coefficients] = _within_block(block, equal, now)
    return moved


def item_step(
    items: Items, coefficients: np.ndarray, wrong: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """From the expected responses by cell. For the additive rules, one Newton step."""
    moved = np.empty_like(coefficients)
    for block in items.blocks:
        now, counts = coefficients[block.coefficients], (wrong[block.cells], right[block.cells])
        if block.rule in ADDITIVE:
            moved[block.coefficients] = _newton(block, now, *counts)
            continue
        asked = (counts[0] + counts[1]) @ block.design + _RIDGE
        free = (counts[1] @ block.design + _RIDGE * now) / asked
        if items.monotone:  # for proportions, isotonic least squares is also the most likely
            free = _within_block(block, asked[..., None] * np.eye(now.shape[1]), free)
        moved[block.coefficients] = free.clip(FLOOR, 1 - FLOOR)
    return moved


def _within_block(block: Block, hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    for j in np.flatnonzero((free @ block.constraints.T < block.bounds - 1e-12).any(axis=1)):
        free[j] = within(hessian[j], free[j], block.constraints, block.bounds)
    return free


def _newton(block: Block, now: np.ndarray, wrong: np.ndarray, right: np.ndarray) -> np.ndarray:
    def success(coefficients: np.ndarray) -> np.ndarray:
        return block.link.inverse(coefficients @ x.T).clip(FLOOR / 2, 1 - FLOOR / 2)

    def loglik(p: np.ndarray) -> np.ndarray:
        return (right * np.log(p) + wrong * np.log1p(-p)).sum(axis=1)

    x = block.design
    p = success(now)
    slope, change = block.link.slope(p), block.link.slope_change(p)
    gradient = (right / p - wrong / (1 - p)) * slope
    weight = (right / p**2 + wrong / (1 - p) ** 2) * slope**2 - gradient * change
    weight = weight.clip(0)  # it is not negative under any link, but for rounding
    hessian = x.T * (weight + _RIDGE + 1e-12 * weight.max(axis=1, keepdims=True))[:, None] @ x
    free = now + np.linalg.solve(hessian, (gradient @ x)[..., None])[..., 0]
    step, floor = _within_block(block, hessian, free) - now, loglik(p) - _ROUNDING
    for _ in range(_HALVINGS):
        if not (worse := loglik(success(now + step)) < floor).any():
            break
        step[worse] /= 2
    else:
        step[worse] = 0
    return now + step


def structure_step(structure: Structure, now: np.ndarray, members: np.ndarray) -> np.ndarray:
    """One step of Fisher scoring, from the expected members of each profile."""

    def share(coefficients: np.ndarray) -> np.ndarray:
        return np.maximum(structure.share(np, coefficients), 1e-300)

    root = np.sqrt(current := share(now))
    scaled = structure.jacobian(now) / root[:, None]
    hessian = members.sum() * (scaled.T @ scaled + 1e-9 * np.eye(len(now)))
    free = now + np.linalg.solve(hessian, members / root @ scaled)
    constraints = np.vstack([np.eye(len(now)), -np.eye(len(now))])
    step = within(hessian, free, constraints, -np.tile(structure.limits, 2)) - now
    for halvings in range(_HALVINGS):
        trial = (now + step / 2**halvings).clip(-structure.limits, structure.limits)
        if members @ np.log(share(trial) / current) >= -_ROUNDING:
            return trial
    return now
