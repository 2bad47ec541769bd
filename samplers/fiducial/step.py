"""The fiducial sampler as a PyMC step method."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state

from ...zoo.compat import ChainStart
from ...zoo.compiled import Signature, compile_function, once_per_thread, placeholders, signature
from ...zoo.errors import InputError, whole_number
from ...zoo.graded import Graded
from ...zoo.graded.thresholds import unorder
from ..chains import pilot
from .state import State, design_of, initial_state, real_cuts
from .transition import Transition

BOUND = 20.0
SWEEPS = 6
MAX_BOUND = 100


@once_per_thread
def _transition_function(types: Signature) -> Callable[..., Any]:
    inputs = placeholders(types)
    return compile_function(inputs, Transition()(*inputs))


@dataclass_state
class FiducialState(StepMethodState):
    chain: State | None
    tuned: int
    tune: bool
    bound: float = field(metadata={"frozen": True})


class FiducialStep(ChainStart, BlockedStep):
    """Draws from the generalized fiducial distribution of a graded model (Liu, 2015).

    The step updates all of the model's variables and ignores their priors. It keeps the abilities
    as its own state and starts each chain near the likelihood's mode, whatever `initvals` says.
    Unlike `fit`, it leaves the sign of the factor as drawn.

    Parameters
    ----------
    model : Graded
    bound : float
        The box: slopes and intercepts lie within plus or minus this.
    sweeps : int
        Updates of all items and abilities between two draws.

    Examples
    --------
    >>> import itemzoo as iz
    >>> import pymc as pm
    >>> model = iz.Graded(iz.datasets.lsat7())
    >>> with model.pymc:
    ...     trace = pm.sample(100, tune=100, step=iz.FiducialStep(model), progressbar=False)

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models.
    """

    name = "fiducial"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "item_acceptance": (float, []),
        "ability_acceptance": (float, []),
        "slopes_on_bound": (int, []),
    }
    _state_class = FiducialState

    def __new__(cls, model: Graded, **options: Any) -> "FiducialStep":
        if not isinstance(model, Graded):
            raise InputError(f"FiducialStep takes a Graded model; got {type(model).__name__}.")
        return super().__new__(cls, model=model.pymc)

    def __init__(self, model: Graded, *, bound: float = BOUND, sweeps: int = SWEEPS) -> None:
        if not (isinstance(bound, int | float | np.number) and 1 <= bound <= MAX_BOUND):
            raise InputError(f"`bound` must be a number from 1 to {MAX_BOUND}; got {bound!r}.")
        if model.pymc.rvs_to_transforms[model.pymc["slope"]] is not None:
            raise InputError(
                f"Fiducial slopes may be negative, which the prior {model.priors['slope'].text!r} "
                "forbids. The step ignores priors, so declare the model without it."
            )
        self.vars = model.pymc.value_vars
        self.bound, self.sweeps = float(bound), whole_number("sweeps", sweeps, 1, 100_000)
        self._model, self._pilot = model, pilot(model)
        self._design = design_of(model, self.bound)
        self._intercepts = real_cuts(self._design)
        self.start_chain(np.random.default_rng())
        # Compile now, so that forked workers inherit the code.
        self._advance(self._initial_state(), 0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self.__dict__

    def start_chain(self, rng: np.random.Generator) -> None:
        self.rng, self.tune, self.tuned = rng, True, 0
        self.chain: State | None = None

    def step(self, point: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], list[Any]]:
        self.tuned += self.tune
        learning_rate = self.tuned**-0.5 if self.tune else 0.0
        *state, slope, cut, accepted = self._advance(
            self.chain or self._initial_state(), learning_rate
        )
        self.chain = State(*state)
        layout = self._model.layout
        intercept = np.empty(layout.has_data.shape)
        intercept[layout.has_data] = cut[self._intercepts]
        values = slope[:, None], unorder(np, intercept, layout)
        stats = {
            "item_acceptance": accepted[:-1].mean(),
            "ability_acceptance": accepted[-1],
            "slopes_on_bound": np.count_nonzero(np.abs(slope) == self.bound),
        }
        return point | {var.name: v for var, v in zip(self.vars, values, strict=True)}, [stats]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        """Never assigned automatically: it does not sample the posterior."""
        return Competence.INCOMPATIBLE

    def _initial_state(self) -> State:
        return initial_state(self._model, self._design, self._pilot.vector, self.rng)

    def _advance(self, state: State, learning_rate: float) -> list[np.ndarray]:
        settings = self.sweeps, learning_rate, self.rng.integers(2**32)
        arrays = [*self._design, *state, *map(np.array, settings)]
        return _transition_function(signature(arrays))(*arrays)
