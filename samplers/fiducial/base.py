"""What the two fiducial samplers share as PyMC step methods."""

from dataclasses import field
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state

from ...posteriors.covariance import Covariance
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.graph import transform_of
from ...zoo.runtime.compat import ChainStart
from ...zoo.runtime.compiled import KernelOp, call_op
from ...zoo.runtime.errors import InputError, whole_number
from ..chains import PILOT_LIMIT, pilot
from .state import design_of, initial_point, is_intercept

LEAST_BOUND, MAX_BOUND = 20, 100  # the first is Liu's (2015)
_STEEPEST = 2 * PILOT_LIMIT  # stands for a slope that the data do not limit


def _ample_bound(model: ItemModel, centre: np.ndarray) -> float:
    """Return a multiple of 10 above the steepest plausible slope times the most extreme ability.

    A still wider bound would only lengthen the tails, in which the chains mix slowly.
    """
    if model.unidentified():  # the draws would fill any box
        return LEAST_BOUND
    likelihood, size = model.likelihood(), np.abs(centre)
    rule = likelihood.rule(centre, likelihood.rough_level)
    information = likelihood.observed_information(centre, rule, likelihood.evaluate(centre, rule))
    se = np.sqrt(Covariance.inverse_of(information, np.zeros(len(centre), bool)).variances())
    # A steep slope's distribution is skewed, so its upper limit is taken on a log-like scale.
    reach = np.arcsinh(size) + np.where(size < PILOT_LIMIT, 2 * se / np.hypot(1, size), np.inf)
    slope = model.layout.value("slope", np.sinh(np.fmin(reach, np.arcsinh(_STEEPEST))))
    needed = np.linalg.norm(slope, axis=1).max() * np.sqrt(2 * np.log(len(model.data.persons)))
    return np.clip(10 * np.ceil(needed / 10), LEAST_BOUND, MAX_BOUND)


@dataclass_state
class VertexState(StepMethodState):
    chain: Any
    tuned: int
    tune: bool
    bound: float = field(metadata={"frozen": True})


class VertexStep(ChainStart, BlockedStep):
    """A chain with a state of its own, whose draws are vertices of the items' polytopes.

    A subclass makes its first state in `_start_at(point, direction)`. Its `_advance(state)` returns
    the next state, a draw's free slopes and cuts, and statistics.
    """

    _state_class = VertexState
    _SWEEPS: tuple[int, int]  # the defaults for one factor, and for several
    _STATS: tuple[tuple[str, type], ...]  # the names and types of those of `_advance`

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        """Skip PyMC's constructor, which needs the model's graph. `fit` has no use for that."""
        return object.__new__(cls)

    def __init__(
        self, model: ItemModel, *, bound: float | None = None, sweeps: int | None = None
    ) -> None:
        if not isinstance(model, ItemModel):
            raise InputError(
                f"{type(self).__name__} takes an item model; got {type(model).__name__}."
            )
        model.check_method(self.name)
        if not (bound is None or (isinstance(bound, Real) and 1 <= float(bound) <= MAX_BOUND)):
            raise InputError(f"`bound` must be a number from 1 to {MAX_BOUND}; got {bound!r}.")
        for name in ("slope", "intercept"):  # the graph must hold them on their own scale
            prior, is_linked = model.priors[name], model.layout.blocks[name].link is not None
            if not is_linked and (not prior.is_shared or transform_of(prior.dist())):
                raise InputError(
                    f"A fiducial {name} may have any value, which the prior {prior.text!r} "
                    "forbids. The step ignores priors, so declare the model without it."
                )
        sweeps = self._SWEEPS[model.n_factors > 1] if sweeps is None else sweeps
        self.sweeps = whole_number("sweeps", sweeps, 1, 100_000)
        self._centre, self.rivals = pilot(model)
        self.bound = float(bound or _ample_bound(model, self._centre))
        self.stats_dtypes: Any = [dict(self._STATS, slopes_on_bound=int)]
        self.stats_dtypes_shapes: Any = {name: (t, []) for name, t in self.stats_dtypes[0].items()}
        self._model, self._design = model, design_of(model, self.bound)
        self._is_intercept = is_intercept(self._design)
        # Compile now, so that the chains share the code, and meet a refusal before they start.
        self.start_chain(np.random.default_rng(0))
        self.tune = False
        self.draw()
        self.start_chain(np.random.default_rng())

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self.__dict__

    @cached_property
    def vars(self) -> list[Any]:
        return self._model.pymc.value_vars

    def start_chain(self, rng: np.random.Generator) -> None:
        self.rng, self.tune, self.tuned = rng, True, 0
        self.chain: Any = None

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[Any]]:
        free, stats = self.draw()
        # A variable whose entries are all free keeps its shape in the graph.
        blocks = self._model.layout.blocks.values()
        for var, values, block in zip(self.vars, free, blocks, strict=True):
            point = point | {var.name: values.reshape(block.position.shape if var.ndim > 1 else -1)}
        return point, [stats]

    def draw(self) -> tuple[list[np.ndarray], dict[str, Any]]:
        """Move the chain on, and return the free values of each block, and statistics."""
        self.tuned += self.tune
        if self.chain is None:
            start = initial_point(self._model, self._design, self._centre, self.rng)
            self.chain = self._start_at(*start)
        self.chain, slope, cut, stats = self._advance(self.chain)
        blocks = self._model.layout.blocks
        intercept = np.empty(blocks["intercept"].position.shape)
        intercept[blocks["intercept"].is_free] = cut[self._is_intercept]
        free = [slope, blocks["intercept"].pick(np, intercept)]
        if self._model.factors.correlated:
            direction = self.chain.direction
            free.append(blocks["factor_correlation"].pick(np, direction @ direction.T))
        stats["slopes_on_bound"] = np.count_nonzero(np.abs(slope) == self.bound)
        return free, stats

    def _call(self, op: type[KernelOp], *inputs: Any) -> list[np.ndarray]:
        """Run `op` on the design, `inputs` and a seed."""
        return call_op(op, *self._design, *inputs, self.rng.integers(2**32))
