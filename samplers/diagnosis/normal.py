"""The normal approximation at a diagnosis model's maximum.

What sits on a bound stays there. A *step* moves the rest: first the items' coefficients within
their walls, then the structure's coefficients, or the shares of the classes that are not empty.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, null_space

from ...posteriors.covariance import Covariance
from ...posteriors.delta import delta_method
from ...zoo.models.diagnosis.items import FLOOR, NEAR, block_diagonal
from ...zoo.models.diagnosis.orientation import Labelling
from ...zoo.models.diagnosis.rules import IDENTITY, LOG, scale_of_effects, subsets
from ...zoo.parameters.blocks import Variables
from .em import EM, Point
from .information import information
from .steps import allowed

_FEWEST_MEMBERS = 0.01
# Steps are in units of what is known beforehand: the spread of a probability, or of a logit.
_PROBABILITY_UNIT, _LOGIT_UNIT = 12**-0.5, 2.0
_FLAT = 1e-3  # less information than this about a direction is none
_STEP = 1e-5
_REFLECTIONS = 20


class BoundedNormal:
    def __init__(self, ascent: EM, point: Point) -> None:
        self.ascent, self.point = ascent, point
        self.model, self.items, self.structure = ascent.model, ascent.items, ascent.structure
        self.success, self.share = ascent.success(point), ascent.share(point)
        self.held_items = np.zeros(len(self.items.q), dtype=bool)
        self.item_moves = self._item_moves()
        if self.structure:
            self.held_profiles = (
                np.abs(ascent.by_group(point.profile)) > self.structure.limits - NEAR
            ).ravel()
            self.profile_moves = _LOGIT_UNIT * np.eye(len(point.profile))[:, ~self.held_profiles]
        else:
            self.held_profiles = self.share * ascent.n_persons < _FEWEST_MEMBERS
            self.profile_moves = self._share_moves()
        self.labelling = Labelling.of(self.items, self._unlabelled(*self._moved(None)))
        self.size, self.axes = np.linalg.eigh(self._information())
        self.known = self.size > _FLAT  # the directions that the data determine

    def _item_moves(self) -> sparse.csr_array:
        items, parts = self.items, {}
        for block in items.blocks:
            slack = self.point.item[block.coefficients] @ block.walls.T - block.heights
            active = slack < block.margins
            unit = _PROBABILITY_UNIT if block.link is IDENTITY else _LOGIT_UNIT
            self.held_items[block.items] = active.any(axis=1)
            for j, own in zip(block.items, active, strict=True):
                parts[j] = unit * (
                    null_space(block.walls[own]) if own.any() else np.eye(block.walls.shape[1])
                )
        return block_diagonal([parts[j] for j in sorted(parts)])

    def _share_moves(self) -> sparse.csr_array:
        """Each class against the largest of its group."""
        is_moved, size = ~self.held_profiles, self.share.shape[1]
        is_moved[np.arange(len(is_moved)), largest := self.share.argmax(axis=1)] = False
        group, others = np.nonzero(is_moved)
        rows = np.append(group * size + others, group * size + largest[group])
        values, columns = np.repeat([1, -1], len(others)), np.tile(np.arange(len(others)), 2)
        shape = self.share.size, len(others)
        return _PROBABILITY_UNIT * sparse.csr_array((values, (rows, columns)), shape)

    def _jacobian(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the derivatives of all groups' shares by the structure's coefficients."""
        assert self.structure
        return block_diag(*map(self.structure.jacobian, self.ascent.by_group(coefficients)))

    def _information(self) -> np.ndarray:
        items, structure, success, moves = (
            self.items,
            self.structure,
            self.success,
            self.profile_moves,
        )
        of_shares = self._jacobian(self.point.profile) @ moves if structure else moves
        total, by_cell, by_share = information(self.ascent, success, self.share, of_shares)
        n_cells, slope = items.n_cells, items.slope(success)
        total[np.diag_indices(n_cells)] -= by_cell * items.curve(success) / slope
        if structure:
            gradients = [
                [by_share @ self._jacobian(self.point.profile + side * move) for move in moves.T]
                for side in (_STEP, -_STEP)
            ]
            bend = (
                np.subtract(gradients[0], gradients[1]).reshape(-1, len(moves))
                @ moves
                / (2 * _STEP)
            )
            total[n_cells:, n_cells:] -= (bend + bend.T) / 2
        of_cells = sparse.diags_array(slope) @ items.matrix @ self.item_moves
        chain = sparse.block_diag([of_cells, sparse.eye_array(moves.shape[1])], format="csr")
        return chain.T @ (chain.T @ total).T

    def _moved(self, steps: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients or shares after each row of `steps`."""
        profile = self.point.profile if self.structure else self.share.ravel()
        if steps is None:
            return self.point.item, profile
        of_items, of_profiles = np.split(steps.T, [self.item_moves.shape[1]])
        return (
            self.point.item + (self.item_moves @ of_items).T,
            profile + (self.profile_moves @ of_profiles).T,
        )

    def _unlabelled(self, item: np.ndarray, profile: np.ndarray) -> Variables:
        success, model = self.items.success(item), self.model
        profile = profile.reshape(*profile.shape[:-1], *[model.n_groups] * model.is_grouped, -1)
        success += success.real.clip(FLOOR, 1 - FLOOR) - success.real
        if self.structure:
            own = self.structure.variables(profile)
            share = self.structure.share(np, profile)
        else:
            own, share = {}, profile[..., model.class_of] * model.possible / model.class_size
        return {"success": self.items.padded(success), "profile_probability": share, **own}

    def estimates(self, steps: np.ndarray | None = None) -> Variables:
        variables = self.labelling.apply(self.items, self._unlabelled(*self._moved(steps)))
        with np.errstate(invalid="ignore"):
            return variables | self.model.derive(variables)

    def errors(self) -> tuple[Variables, Variables]:
        """Standard errors, and which values the data leave undetermined. Those have none, and nor
        have values on a bound."""
        known = self.known
        spread = self._spread(self.axes[:, known] / np.sqrt(self.size[known]))
        unknown = {name: size > 0.01 for name, size in self._spread(self.axes[:, ~known]).items()}
        errors = {n: np.where(unknown[n] | (se < 1e-10), np.nan, se) for n, se in spread.items()}
        errors["profile_probability"][..., self.model.class_size > 1] = np.nan
        errors["prevalence"][..., self.model.unresolved] = np.nan
        # A success of 0 or 1 makes its effects infinite, and an additive item has only those.
        success, within = self.estimates()["success"], subsets(int(self.items.sizes.max())).T
        for j, rule in enumerate(self.items.rules):
            if (scale := scale_of_effects(rule)) is not IDENTITY:
                extreme = (success[j] < NEAR) | ((success[j] > 1 - NEAR) & (scale is not LOG))
                errors["effect"][j, extreme @ (within + (rule != "lcdm")) > 0] = np.nan
        return errors, unknown

    def _spread(self, root: np.ndarray) -> Variables:
        """Return each value's standard deviation, if steps have the covariance of this `root`."""
        origin = np.zeros(len(root))
        return delta_method(self.estimates, origin, Covariance(root, origin != 0))

    def draws(self, count: int, rng: np.random.Generator) -> Variables:
        """A draw that passes a bound is reflected in it. Directions about which the data say less
        than was known beforehand are not drawn, as the likelihood is nothing like normal there."""
        known = self.size > 1
        axes = self.axes[:, known]  # their signs differ between machines, so use both sides
        steps = rng.standard_normal((count, len(axes))) @ axes / np.sqrt(self.size[known]) @ axes.T
        item, profile = self._moved(steps)
        for block in self.items.blocks:
            own, lengths = item[:, block.coefficients], (block.walls**2).sum(axis=1)
            for _ in range(_REFLECTIONS):
                slack = np.tensordot(block.walls, own, (1, 2)) - block.heights[:, None, None]
                if not (out := slack.min(axis=0) < -1e-10).any():
                    break
                worst, depth = slack[:, out].argmin(axis=0), slack[:, out].min(axis=0)
                own[out] -= 2 * (depth / lengths[worst])[:, None] * block.walls[worst]
            item[:, block.coefficients] = own
            for draw in np.flatnonzero(out.any(axis=1)):
                item[draw] = allowed(self.items, item[draw])
        if not self.structure:
            own = np.abs(profile).reshape(count, *self.share.shape)
            profile = (own / own.sum(axis=2, keepdims=True)).reshape(count, -1)
        return self.labelling.apply(self.items, self._unlabelled(item, profile))


class UnboundedNormal(BoundedNormal):
    """The same with no success held on its bound, which a test must not take as known."""

    def _item_moves(self) -> sparse.csr_array:
        return _PROBABILITY_UNIT * sparse.eye_array(self.items.n_coefficients, format="csr")

    def root_of_coefficients(self) -> np.ndarray:
        """Return a coefficients x directions matrix whose square is their covariance."""
        spread = self.axes / np.sqrt(np.maximum(self.size, _FLAT))
        return self.item_moves @ spread[: self.items.n_coefficients]
