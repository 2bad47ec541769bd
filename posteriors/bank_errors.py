"""The uncertainty of a fit's items, in the compact form that its bank keeps."""

from collections.abc import Callable
from functools import partial
from hashlib import shake_128

import numpy as np

from ..zoo.items.bank_errors import Errors, by_variable, side_by_side
from ..zoo.parameters.blocks import Variables
from .covariance import LINKING
from .fitted import Fitted, stacked
from .low_rank import LowRank, covariance_in, given_bank

STEP = 0.05  # the share of a step by which a bank's values move, which keeps them in order

_OWN_STEPS = 4
_ROUNDS = 20
_LEAST_SHARED = 0.1  # a shared step must explain this much of one parameter's variance
_MOST_DRAWS = 1000


def errors_of(
    fitted: Fitted, view: Callable[[Variables], Variables] = dict, more: int = 0
) -> Errors:
    """Return the errors of the items' matrices, or of those in one group's `view` of a DIF fit.

    There are shared steps for each factor's origin and unit, and up to so many `more`.
    """
    model, centre, estimate = fitted.model, stacked(fitted.centre()), fitted.estimate
    values, n_own, n_linking = model.pooled._matrices(view(centre)), 0, 0
    if ("covariance" in estimate or fitted.is_low_rank) and not getattr(model, "shifts", ()):
        covariance = covariance_in(model, given_bank(estimate))
        n_own = covariance.within.shape[1] if isinstance(covariance, LowRank) else 0
        linking = np.array(estimate.get(LINKING, covariance.root[:, :0])).T
        moves, n_linking = np.vstack([covariance.directions(), linking]), len(linking)
        moved = view(model.constrain(model.unconstrain(centre) + 1e-20j * moves))
        steps = side_by_side(model.pooled._matrices(moved)).imag * 1e20
    else:
        steps = side_by_side(model.pooled._matrices(view(fitted.draws(_MOST_DRAWS))))
        steps = (steps - steps.mean(axis=0)) / np.sqrt(max(len(steps) - 1, 1))
    own, others = np.split(np.where(np.isnan(side_by_side(values) + steps), 0, steps), [n_own])
    if errors := of_fixed_items(fitted):
        of_bank, shared = np.split(side_by_side(errors.steps), [errors.n_own])
        own = np.concatenate([own, of_bank])
        if n_linking:  # whose first steps are the new items' answer to the bank's shared ones
            others[-n_linking:][: len(shared)] += shared
        else:
            others = np.concatenate([others, shared])
    order = np.argsort(model.data.items)  # by name, so that the order of columns changes nothing
    own, shared = _factored(own[:, order], others[:, order], 2 * model.n_factors + more)
    return Errors(by_variable(np.concatenate([own, shared]), values), len(own)).of(order.argsort())


def of_fixed_items(fitted: Fitted) -> Errors | None:
    """Return any errors that the bank states, laid out as the items' matrices and on its scale."""
    model = fitted.model.pooled
    if not (errors := model.fixed and model.fixed.errors):
        return None
    move = partial(model.items.rescaled, unit=model.unit_of_ability, origin=model.origin)
    return errors.through(move, model._matrices(model.standardised(fitted.centre())))


def draws_of_bank(fitted: Fitted) -> Variables | None:
    """Return a bank's variables after a small part of each step of its errors.

    An own step moves all items at once, each with a sign that is random but set by its name.
    """
    if not (errors := of_fixed_items(fitted)):
        return None
    model, centre, (steps, n_own) = fitted.model, fitted.centre(), errors
    repeats, moved = max(_OWN_STEPS // n_own, 1), {}
    hashes = [[*shake_128(item.encode()).digest(repeats * n_own)] for item in model.data.items]
    signs = (-1) ** np.transpose(hashes)[..., None]
    for name, values in model._matrices(centre).items():
        own = signs * steps[name][:n_own].repeat(repeats, axis=0) / np.sqrt(repeats)
        moved[name] = values + STEP * np.concatenate([own, steps[name][n_own:]])
    count = len(moved["slope"])
    return {n: v[None].repeat(count, 0) for n, v in centre.items()} | model._from_matrices(moved)


def _factored(own: np.ndarray, others: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return own steps and at `most` so many shared ones, with about the covariance of those given.

    This is a factor analysis by principal axes, in which an item's parameters form a block. Each
    block is kept exactly. All steps are steps x items x parameters.
    """
    own, others = own.transpose(1, 2, 0), others.transpose(1, 2, 0)
    blocks = own @ own.mT + others @ others.mT
    own, others = (whitening := _power(blocks, -0.5)) @ own, whitening @ others
    flat = others.reshape(len(own) * own.shape[1], -1)
    axes = np.random.default_rng(0).standard_normal((len(flat), min(most, len(flat))))
    shared = 0 * axes.reshape(*own.shape[:2], -1)
    for _ in range(_ROUNDS):
        # The covariance, with the shared part of each block added, has these eigenvalues less 1.
        within = (own @ own.mT + shared @ shared.mT) @ axes.reshape(shared.shape)
        product = flat @ (flat.T @ axes) + within.reshape(axes.shape)
        axes, size, _ = np.linalg.svd(product, full_matrices=False)
        shared = (axes * np.sqrt((size - 1).clip(0, len(flat)))).reshape(shared.shape)
    shared = shared[..., size > 1 + _LEAST_SHARED]
    share, turn = np.linalg.eigh(shared @ shared.mT)  # which must not pass 1
    shared = _power(blocks, 0.5) @ (turn / np.sqrt(share.clip(1))[:, None]) @ turn.mT @ shared
    return _power(blocks - shared @ shared.mT, 0.5).transpose(2, 0, 1), shared.transpose(2, 0, 1)


def _power(blocks: np.ndarray, exponent: float) -> np.ndarray:
    """Raise symmetric matrices to a power, leaving out the directions without variance."""
    size, axes = np.linalg.eigh(blocks)
    varies = size > np.maximum(1e-12 * size[:, -1:], 1e-24)
    return axes * (np.where(varies, size, 1) ** exponent * varies)[:, None] @ axes.mT
