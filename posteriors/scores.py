"""Persons' scores, with intervals that allow for the uncertainty in the item parameters."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..zoo.abilities.laplace import frame_of
from ..zoo.abilities.likelihood import AdaptiveLikelihood
from ..zoo.abilities.tally import Tally, add_draw
from ..zoo.compat import Result
from ..zoo.cores import checked_cores
from ..zoo.errors import InputError, listing, probability, whole_number
from ..zoo.model import Variables
from ..zoo.readers.new_persons import read_new_persons
from .fitted import Fitted
from .rotation import Rotation

# Each pass has its nodes in other places, and together they fill in the posterior's quantiles.
_FEWEST_PASSES = 64
_CHUNK_PERSONS = 512


def score(
    result: Result,
    data: Any = None,
    *,
    plug_in: bool = False,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
    draws: int = 400,
    cores: int | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Score the fitted persons, or new ones.

    A score is the mean of the person's posterior (EAP), averaged over draws of the item
    parameters. Nothing is simulated, so equal responses get equal scores.

    Parameters
    ----------
    result
        From `fit` or `load`.
    data : path, DataFrame, Series, array or Responses, optional
        New persons. Items are matched by name and responses by label.
    plug_in : bool
        Treat the item parameters as known, at their estimates or medians, as most software does.
        In small samples the intervals are then too short.
    prob : float
        The intervals' level.
    rotation : str or None
        For an exploratory model, as in `rotate`. None scores the unrotated factors.
    draws : int
        The most draws to use, evenly spread over the chains.
    cores : int, optional
    **reading
        For `data`, the options `person`, `missing`, `long`, `header`, `sheet`, `encoding` and
        `delimiter` of `read_responses`.

    Returns
    -------
    pandas.DataFrame
        One row a person and factor, in the order of the input, with the columns

        - ``factor``;
        - ``estimate`` and ``se``: the posterior mean and standard deviation;
        - ``lower`` and ``upper``: the equal-tailed interval;
        - ``answered``: the number of responses, and ``empty``: whether there were none. Such a
          person gets the population's distribution.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.datasets.lsat7()
    >>> result = iz.fit(iz.Graded(data), "ml", seed=1)
    >>> iz.score(result, data.tail(1), plug_in=True)[["estimate", "se"]].round(2).values.tolist()
    [[0.73, 0.8]]

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models, section 2.3.
    """
    prob, draws = probability("prob", prob), whole_number("draws", draws, 1, 1_000_000)
    cores, fitted = checked_cores(cores), Fitted.of(result, "scores")
    persons = fitted.model.data
    if data is None and reading:
        raise InputError(f"Without `data`, `score` has no option {listing(reading)}.")
    if data is not None:
        source = data.to_frame().T if isinstance(data, pd.Series) else data
        persons = read_new_persons(source, persons, reading)
    centre = {name: values[None] for name, values in fitted.centre().items()}
    likelihood = AdaptiveLikelihood(fitted.model, persons._cells)
    with threadpool_limits(1), ThreadPoolExecutor(cores) as pool:
        passes = _Passes(likelihood, Rotation(fitted, rotation), centre)
        passes.plan(centre if plug_in else fitted.draws(draws))
        firsts = range(0, len(likelihood.packed.frequency), _CHUNK_PERSONS)
        values = np.concatenate(list(pool.map(lambda first: passes.run(first, prob), firsts)))

    names, values = fitted.model.factors.names, values[likelihood.packed.of_person]
    table = pd.DataFrame(
        values.reshape(-1, 4),
        columns=["estimate", "se", "lower", "upper"],
        index=persons.persons.repeat(len(names)).rename("person"),
    )
    table.insert(0, "factor", names * len(values))
    table["answered"] = persons.answered.repeat(len(names))
    table["empty"] = table["answered"] == 0
    table.attrs = {"kind": "plug-in" if plug_in else fitted.kind, "notes": list(persons.notes)}
    return table


class _Passes:
    """The draws, each with its rule, to be run over chunks of response patterns."""

    def __init__(
        self, likelihood: AdaptiveLikelihood, rotation: Rotation, centre: Variables
    ) -> None:
        self.likelihood, self.rotation = likelihood, rotation
        self.curves, self.axes = self._prepare(centre)[0]

    def _prepare(self, variables: Variables) -> list[tuple[Any, np.ndarray]]:
        curves = self.likelihood.curves_of(variables)
        axes = np.ascontiguousarray(self.rotation.axes(variables)[..., self.likelihood.axes])
        return [(curves.at(draw), axes[draw]) for draw in range(len(axes))]

    def plan(self, variables: Variables) -> None:
        on, rng = self.likelihood, np.random.default_rng(0)
        draws = [(curves, axes, *on.guide(curves)) for curves, axes in self._prepare(variables)]
        draws *= -(-_FEWEST_PASSES // len(draws))
        shifts = (np.argsort(rng.random((on.n_outer + 1, len(draws)))).T + 0.5) / len(draws)
        level = 2 if on.model.n_factors == 1 else 0
        self.passes = [
            (curves, guide, on.nodes(sharpness, level, shift), axes)
            for (curves, axes, guide, sharpness), shift in zip(draws, shifts, strict=True)
        ]

    def run(self, first: int, prob: float) -> np.ndarray:
        """Patterns x factors x (mean, standard deviation, lower, upper)."""
        cells = self.likelihood.cells.between(first, first + _CHUNK_PERSONS)
        mode, root, _ = frame_of(self.curves, cells)
        tally = Tally.empty(mode @ self.axes.T, np.linalg.norm(self.axes @ root, axis=-1), mode)
        for curves, guide, nodes, axes in self.passes:
            add_draw(curves, guide, self.likelihood.bundle, cells, nodes, axes, tally)
        limits = [tally.quantile((1 + side * prob) / 2) for side in (-1, 1)]
        return np.stack([*tally.mean_and_sd(), *limits], axis=-1)
