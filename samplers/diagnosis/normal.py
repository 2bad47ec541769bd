"""The normal approximation at a diagnosis model's maximum.

What sits on a bound stays there. A *step* moves the rest: first the items' coefficients within
their bounds, then the structure's coefficients, or the shares of the classes that are not empty.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.linalg import block_diag, null_space

from ...posteriors.covariance import Covariance
from ...posteriors.delta import delta_method
from ...zoo.models.diagnosis.items import FLOOR, NEAR, block_diagonal
from ...zoo.models.diagnosis.orientation import Labelling
from ...zoo.models.diagnosis.priors import TINY
from ...zoo.models.diagnosis.rules import IDENTITY, LOG, scale_of_effects, subsets
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import in_threads
from .em import EM, Point
from .information import Derivatives
from .steps import allowed

_FEWEST_MEMBERS = 0.01
# Steps are in units of what is known beforehand: the spread of a probability, or of a logit.
_PROBABILITY_UNIT, _LOGIT_UNIT = 12**-0.5, 2.0
FLAT = 1e-3  # less information than this about a direction is none
_STEP = 1e-5
_REFLECTIONS = 20


class Steps:
    """The model as a function of a free vector: the step from a maximum.

    Unless it `holds_items`, successes may leave their bounds, as a test of them must allow.
    """

    def __init__(self, em: EM, point: Point, holds_items: bool = True) -> None:
        self.em, self.model, self.items, self.structure = em, em.model, em.items, em.structure
        self.item, self.success, self.share = point.item, em.success(point), em.share(point)
        self.held_items, parts = np.zeros(len(self.items.q), dtype=bool), {}
        for block in self.items.blocks:
            slack = self.item[block.coefficients] @ block.constraints.T - block.bounds
            unit = _PROBABILITY_UNIT if block.link is IDENTITY else _LOGIT_UNIT
            for j, active in zip(block.items, (slack < block.margins) & holds_items, strict=True):
                self.held_items[j], rows = active.any(), block.constraints[active]
                parts[j] = unit * (null_space(rows) if len(rows) else np.eye(rows.shape[1]))
        self.item_moves = block_diagonal([parts[j] for j in sorted(parts)])
        if self.structure:
            self.profile = point.profile
            self.held_profiles = np.abs(em.by_group(self.profile)) > self.structure.limits - NEAR
            moves = np.eye(len(self.profile))[:, ~self.held_profiles.ravel()]
            self.profile_moves = _LOGIT_UNIT * moves
        else:  # each class moves against the largest of its group
            self.profile = self.share.ravel()
            self.held_profiles = self.share * em.n_persons < _FEWEST_MEMBERS
            size, each = self.share.shape[1], sparse.eye_array(self.share.size, format="csc")
            largest = np.repeat(self.share.argmax(axis=1) + size * np.arange(em.n_groups), size)
            at = np.flatnonzero(~self.held_profiles.ravel() & (largest != np.arange(len(largest))))
            self.profile_moves = _PROBABILITY_UNIT * (each[:, at] - each[:, largest[at]]).tocsr()
        self.origin = np.zeros(self.item_moves.shape[1] + self.profile_moves.shape[1])
        self.labelling = Labelling.of(self.items, self._unlabelled(self.item, self.profile))
        self.estimates = self.constrain(self.origin)
        self.data = self.model.data
        self._derivatives = Derivatives(em, self.success, self.share, self._of_shares())
        slope = sparse.diags_array(self.items.slope(self.success))
        same = sparse.eye_array(self.profile_moves.shape[1])
        self._chain = sparse.block_diag([slope @ self.items.matrix @ self.item_moves, same], "csr")

    def _of_shares(self, step: Any = 0) -> Any:
        """Return the derivatives of all groups' shares by the profiles' part of a step."""
        if not self.structure:
            return self.profile_moves
        at = self.em.by_group(self.profile + step)
        return block_diag(*map(self.structure.jacobian, at)) @ self.profile_moves

    def information(self) -> np.ndarray:
        total, by_cell, by_share = self._derivatives.information()
        n_cells, change = len(by_cell), self.items.by_link("slope_change", self.success)
        total[np.diag_indices(n_cells)] -= by_cell * change / self.items.slope(self.success)
        if self.structure:
            sides = _STEP * self.profile_moves.T
            changes = (self._of_shares(side) - self._of_shares(-side) for side in sides)
            second = np.array([by_share @ each for each in changes])
            total[n_cells:, n_cells:] -= (second + second.T) / (4 * _STEP)
        return self._chain.T @ (self._chain.T @ total).T

    def scores(
        self, persons: np.ndarray, axes: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield chunks of the `persons`, each with its scores along the columns of `axes`."""
        along, found = self._chain @ axes, self._derivatives
        tasks = [rows for group in range(self.em.n_groups) for rows in found.split(persons, group)]
        return in_threads(lambda rows: (rows, found.scores(rows)[0] @ along), tasks)

    def for_design(self, inverse: Covariance) -> Covariance:
        """Turn the inverse of the information into any survey's sandwich."""
        if not self.data.is_survey:
            return inverse
        scores = self.scores(np.arange(len(self.data.persons)), np.eye(len(self.origin)))
        return inverse.for_survey(self.data.survey, scores, [self.em.group])

    def _moved(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the items' coefficients, and the structure's or the shares, after each step."""
        item, profile = np.split(steps.T, [self.item_moves.shape[1]])
        item, profile = self.item_moves @ item, self.profile_moves @ profile
        return self.item + item.T, self.profile + profile.T

    def _unlabelled(self, item: np.ndarray, profile: np.ndarray) -> Variables:
        success, model = self.items.success(item), self.model
        profile = profile.reshape(*profile.shape[:-1], *[model.n_groups] * model.is_grouped, -1)
        success += success.real.clip(FLOOR, 1 - FLOOR) - success.real
        if self.structure:
            more, share = self.structure.variables(profile), self.structure.share(np, profile)
        else:
            more, share = {}, profile[..., model.class_of] * model.possible / model.class_size
        return {"success": self.items.padded(success), "profile_probability": share, **more}

    def constrain(self, steps: np.ndarray) -> Variables:
        """Return the variables, derived ones too, after a step or after each of several."""
        variables = self.labelling.apply(self.items, self._unlabelled(*self._moved(steps)))
        with np.errstate(invalid="ignore"):
            return variables | self.model.derive(variables)

    def reflected(self, steps: np.ndarray) -> Variables:
        """Return the variables after each step, which is reflected in any bound that it passes."""
        item, profile = self._moved(steps)
        for block in self.items.blocks:
            drawn, rows = item[:, block.coefficients], block.constraints
            for _ in range(_REFLECTIONS):
                slack = np.tensordot(rows, drawn, (1, 2)) - block.bounds[:, None, None]
                if not (out := slack.min(axis=0) < -1e-10).any():
                    break
                normal, depth = rows[slack[:, out].argmin(axis=0)], slack[:, out].min(axis=0)
                drawn[out] -= 2 * (depth / (normal**2).sum(axis=1))[:, None] * normal
            item[:, block.coefficients] = drawn
            for draw in np.flatnonzero(out.any(axis=1)):
                item[draw] = allowed(self.items, item[draw])
        if not self.structure:
            share = np.abs(profile).clip(TINY).reshape(-1, *self.share.shape)
            profile = (share / share.sum(axis=2, keepdims=True)).reshape(profile.shape)
        return self.labelling.apply(self.items, self._unlabelled(item, profile))

    def blank_errors(self, errors: Variables, unknown: Variables) -> None:
        """Set to NaN the errors of the values that are `unknown` or on a bound."""
        errors |= {n: np.where(unknown[n] | (se < 1e-10), np.nan, se) for n, se in errors.items()}
        errors["profile_probability"][..., self.model.class_size > 1] = np.nan
        errors["prevalence"][..., self.model.unresolved] = np.nan
        # A success probability of 0 or 1 makes some effects infinite, or all of an additive item's.
        success, within = self.estimates["success"], subsets(self.items.sizes.max()).T
        for j, rule in enumerate(self.items.rules):
            if (scale := scale_of_effects(rule)) is not IDENTITY:
                extreme = (success[j] < NEAR) | ((success[j] > 1 - NEAR) & (scale is not LOG))
                errors["effect"][j, extreme @ (within + (rule != "lcdm")) > 0] = np.nan


@dataclass(frozen=True)
class BoundedNormal(Covariance):
    """The covariance of `Steps`, in the directions that the data determine."""

    size: np.ndarray  # the information's eigenvalues
    axes: np.ndarray  # and its eigenvectors

    @classmethod
    def of(cls, steps: Steps) -> Self:
        size, axes = np.linalg.eigh(steps.information())
        # The symmetric root, as the axes' signs differ between machines.
        root = axes * np.where(size > FLAT, size, np.inf) ** -0.5 @ axes.T
        found = steps.for_design(Covariance(root, np.zeros(len(size), dtype=bool)))
        return cls(found.root, found.unknown, size, axes, df=found.df)

    def undetermined(self, steps: Steps) -> Variables:
        """Return which values change along a direction that the data say nothing about."""
        flat = Covariance(self.axes[:, self.size <= FLAT], self.unknown)
        return {n: v > 0.01 for n, v in delta_method(steps.constrain, steps.origin, flat).items()}

    def draws(self, model: Any, vector: Any, seed: int, chains: int, draws: int) -> Variables:
        """The `model` is the `Steps`. Directions about which the data say less than was known
        beforehand are not drawn, as the likelihood is nothing like normal there."""
        noise = np.random.default_rng(seed).standard_normal((chains * draws, len(self.size)))
        axes = self.axes[:, self.size > 1]
        drawn = model.reflected(noise @ self.root.T @ axes @ axes.T)
        return {name: v.reshape(chains, draws, *v.shape[1:]) for name, v in drawn.items()}

    def stored(self) -> xr.Dataset:
        """Return nothing: a result has the errors of all variables, and no free vector."""
        return xr.Dataset()
