"""Persons' scores, with intervals that allow for the uncertainty in the item parameters."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..zoo.data.readers.new_persons import read_new_persons, refuse_unchosen
from ..zoo.data.responses import Responses
from ..zoo.integration.abilities.laplace import frame_of
from ..zoo.integration.abilities.likelihood import AdaptiveLikelihood
from ..zoo.integration.abilities.tally import Tally, add_draw
from ..zoo.models.diagnosis import Diagnosis
from ..zoo.models.dif import DIF
from ..zoo.models.model import Model, Variables
from ..zoo.models.rasch import Rasch
from ..zoo.runtime.compat import Result
from ..zoo.runtime.cores import checked_cores, thread_pool
from ..zoo.runtime.errors import InputError, listing, probability, whole_number
from .diagnosis.fitted import DiagnosisFit
from .diagnosis.scores import mastery
from .fitted import Fitted
from .format import is_fit_of
from .intervals import COLUMNS
from .rasch.fitted import RaschFit
from .rasch.scores import rasch_scores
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
    parameters. Nothing is simulated, so equal responses get equal scores. Under `Rasch` it is the
    fit's own ability, or a new person's maximum likelihood estimate, with ``flag`` and ``note``.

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
        For `data`, the options of `read_responses` apart from `items`, `exclude` and `categories`;
        `group` is for a DIF model. The `key`, `omitted` and `not_reached` of the fitted data are
        the defaults. An item that was not reached counts as wrong.

    Returns
    -------
    pandas.DataFrame
        One row a person and factor, in the order of the input, with the columns

        - ``factor``;
        - ``estimate`` and ``se``: the posterior mean and standard deviation;
        - ``lower`` and ``upper``: the equal-tailed interval;
        - ``answered``: the number of responses, and ``empty``: whether there were none. Such a
          person gets the population's distribution.

        For `Diagnosis`, one row a person and ``attribute``. The ``estimate`` is the probability of
        mastery, and ``mastered`` says whether it is over a half. ``profile`` is the likeliest one,
        with its ``profile_probability``, and ``tied`` says whether another is as likely.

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
    cores = checked_cores(cores)
    fitted: Fitted | RaschFit | DiagnosisFit
    if is_fit_of(result, Diagnosis):
        fitted = DiagnosisFit(result, "scores")
    else:
        fitted = (RaschFit if is_fit_of(result, Rasch) else Fitted.of)(result, "scores")
    model, persons = fitted.model, fitted.model.data
    if data is None and reading:
        raise InputError(f"Without `data`, `score` has no option {listing(reading)}.")
    if data is not None:
        source = data.to_frame().T if isinstance(data, pd.Series) else data
        persons = read_new_persons(source, persons, reading, isinstance(model, DIF))
    answered, persons = persons.answered, persons._for_scores()
    if isinstance(fitted, DiagnosisFit):
        table, names = mastery(fitted, persons, plug_in, draws, cores), list(fitted.model.q.columns)
    elif isinstance(fitted, RaschFit):
        table, names = rasch_scores(fitted, persons, plug_in, prob, draws), ["F1"]
    else:
        table = _posteriors(
            fitted, persons, plug_in, prob, Rotation(fitted, rotation), draws, cores
        )
        names = list(fitted.model.factors.names)
    table.index = persons.persons.repeat(len(names)).rename("person")
    trait = "attribute" if isinstance(fitted, DiagnosisFit) else "factor"
    table.insert(0, trait, names * len(persons.persons))
    table["answered"] = answered.repeat(len(names))
    table["empty"] = table["answered"] == 0
    table.attrs = {"kind": "plug-in" if plug_in else fitted.kind, "notes": list(persons.notes)}
    return table


def _posteriors(
    fitted: Fitted,
    persons: Responses,
    plug_in: bool,
    prob: float,
    turn: Rotation,
    draws: int,
    cores: int,
) -> pd.DataFrame:
    model = fitted.model
    refuse_unchosen(persons, model.data)
    centre = {name: values[None] for name, values in fitted.centre().items()}
    drawn = centre if plug_in else fitted.draws(draws)
    values = np.empty((len(persons.persons), model.n_factors, 4))
    with thread_pool(cores) as pool:
        for rows, likelihood, view in _populations(model, persons):
            passes = _Passes(likelihood, turn, view(centre))
            passes.plan(view(drawn))
            firsts = range(0, len(likelihood.packed.frequency), _CHUNK_PERSONS)
            found = np.concatenate(list(pool.map(partial(passes.run, prob=prob), firsts)))
            values[rows] = found[likelihood.packed.of_person]
    return pd.DataFrame(values.reshape(-1, 4), columns=COLUMNS)


def _populations(
    model: Model, persons: Responses
) -> Iterator[tuple[Any, AdaptiveLikelihood, Callable[[Variables], Variables]]]:
    """For each group: its rows, their likelihood, and what gives the variables of that."""
    if not isinstance(model, DIF):
        yield slice(None), AdaptiveLikelihood(model, persons._cells), dict
        return
    of_person = model.design.numbers_of(persons.groups)
    for group in np.unique(of_person):
        rows = np.flatnonzero(of_person == group)
        cells = persons._cells.of(rows)
        if len(new := np.unique(cells.item[~model.design.seen[cells.item, group]])):
            raise InputError(
                f"Nobody in the group {str(model.design.labels[group])!r} answered "
                f"{listing(np.array(persons.items)[new])} in the fitted data, so such responses "
                "have no probability. Blank them, or refit with these persons."
            )
        yield rows, AdaptiveLikelihood(model.pooled, cells), partial(model.in_group, group=group)


class _Passes:
    """The draws, each with its rule, to be run over chunks of response patterns."""

    def __init__(
        self, likelihood: AdaptiveLikelihood, rotation: Rotation, centre: Variables
    ) -> None:
        self.likelihood, self.rotation = likelihood, rotation
        self.curves, (self.axes, self.mean) = self._prepare(centre)[0]

    def _prepare(self, variables: Variables) -> list[tuple[Any, tuple[np.ndarray, np.ndarray]]]:
        """Each draw's curves, and the matrix and the mean that take its axes to the factors."""
        curves = self.likelihood.curves_of(variables)
        axes = self.rotation.axes(variables)[..., self.likelihood.axes]
        axes = np.ascontiguousarray(axes * variables.get("group_sd", np.ones(1))[..., None])
        mean = variables.get("group_mean", np.zeros(axes.shape[:2]))
        return [(curves.at(draw), (axes[draw], mean[draw])) for draw in range(len(axes))]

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
        middle = mode @ self.axes.T + self.mean
        tally = Tally.empty(middle, np.linalg.norm(self.axes @ root, axis=-1), mode)
        for curves, guide, nodes, (axes, mean) in self.passes:
            own = tally._replace(middle=middle - mean)
            add_draw(curves, guide, self.likelihood.bundle, cells, nodes, axes, own)
        limits = [tally.quantile((1 + side * prob) / 2) for side in (-1, 1)]
        return np.stack([*tally.mean_and_sd(), *limits], axis=-1)
