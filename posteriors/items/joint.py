"""Abilities and item parameters together, for sums, ranks and predictions that need both."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...zoo.items.curves import Curves
from ...zoo.parameters.blocks import Variables
from ..fitted import Fitted
from ..low_rank import LowRank
from .linearised import Joint, deviations
from .person_posterior import MOST_DRAWS, PersonPosterior
from .populations import anchored, scale_of


def abilities(fitted: Fitted, rows: np.ndarray, rotation: str | None) -> Joint:
    """Return the rows x factors abilities of some fitted persons, whose means are their scores."""
    posterior = PersonPosterior.of(fitted, fitted.persons, rotation)
    return posterior.moments(rows, None if fitted.is_low_rank else fitted.draws(MOST_DRAWS))


def items_by_group(fitted: Fitted) -> Iterator[tuple[np.ndarray, Curves, Joint]]:
    """Yield each group's persons, its curves on the unrotated factors, and their local parameters.

    Those share their columns with `abilities`.
    """
    model, centre = fitted.model, fitted.centre()
    everyone = np.arange(len(model.data.persons))
    if fitted.is_low_rank:
        covariance, curves = (
            LowRank.of(model, fitted.groups["estimate"]),
            model.curves_on_factors(centre),
        )
        moved = model.constrain(model.unconstrain(centre) + 1e-20j * covariance.directions())
        steps = model.curves_on_factors(moved).local().imag * 1e20
        yield everyone, curves, Joint.of_steps(curves.local(), steps, covariance.own.shape[1])
        return
    draws = {
        name: np.concatenate([centre[name][None], own])
        for name, own in fitted.draws(MOST_DRAWS).items()
    }
    draws = anchored(model, {name: own[:1] for name, own in draws.items()}, draws)
    for rows, own, view, _ in model.strata(model.data):
        curves = _on_factors(own, view(draws))
        steps = deviations(np.nan_to_num(curves.local()[1:], posinf=0, neginf=0))
        yield everyone[rows], curves.at(0), Joint.of_steps(curves.local()[0], steps, 0)


def _on_factors(model: Any, draws: Variables) -> Curves:
    curves, (axes, mean) = model.curves(draws), scale_of(model.factors.root, draws)
    slope = curves.slope @ np.linalg.inv(axes)
    return curves._replace(slope=slope).shifted(-(slope * mean[:, None]).sum(axis=-1))
