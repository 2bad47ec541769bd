"""A result in the form that ArviZ's predictive plots and prior sensitivity take."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from ..zoo.items.curves import draw_categories
from ..zoo.models.base import BaseModel
from ..zoo.models.custom import response_in
from ..zoo.runtime.compat import Result, make_result
from ..zoo.runtime.cores import chunks
from ..zoo.runtime.errors import InputError, whole_number
from ..zoo.runtime.graphs import Given
from ..zoo.runtime.seeds import generator
from .data_groups import plain, with_spare
from .fitted import Fitted
from .format import POSTERIOR, restored
from .graphs import free_draws, graph_of, labelled
from .intervals import spread_evenly
from .items.populations import by_group_and_draw

_MOST_VALUES = 2**27  # of replicated responses, unless `draws` asks for more
_PRIOR_DRAWS = 500
_CHUNK_CELLS = 2**15


def predictive(
    result: Result, *, draws: int | None = None, prior: bool | None = None, seed: Any = None
) -> Result:
    """Return the result with replicated responses, and with its prior, for ArviZ's checks.

    Parameters
    ----------
    result
        From `fit`, `adopt` or `load`. It is not changed.
    draws : int, optional
        The most draws to keep of each chain, in every group. By default all, or as many as give
        134 million replicated responses.
    prior : bool, optional
        Whether to add the groups of the prior. By default they are added to a posterior. Any other
        fit has not used the prior, and refuses them.
    seed : int, optional

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        It is still a result. Its ``posterior_predictive``, ``prior_predictive`` and
        ``observed_data`` have

        - ``response``: the category's position in each observed ``cell``, whose coordinates are
          ``cell_person`` and ``cell_item``;
        - ``sum_score``: the sum of those for each person with a response. The ``log_likelihood``
          has this name too, so it is the variable for `loo_pit`.

        A `Rasch` fit has only ``response``, and a `PrivateTable` fit ``count``. The group ``prior``
        has 500 draws, unless the graph has a `Potential`; ``log_prior`` is for `psense`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.predictive(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", draws=50), seed=1)
    >>> result.posterior_predictive["response"].shape
    (1, 50, 5000)
    """
    fitted, seed = Fitted.of(result, "predictions"), int(generator(seed).integers(2**62))
    if prior and fitted.kind != POSTERIOR:
        raise InputError(
            f"The draws of {fitted.method!r} are no posterior, so they have no prior to show or to "
            "be sensitive to. Fit by `nuts`."
        )
    groups, form = restored(fitted.groups), _Form(fitted.model)
    sizes = groups["posterior"].sizes
    most = max(1, _MOST_VALUES // (sizes["chain"] * len(form.observed)))
    most = most if draws is None else whole_number("draws", draws, 1, 10**9)
    if most < sizes["draw"]:
        kept = {"draw": spread_evenly(sizes["draw"], most)}
        drawn = [name for name in groups if groups[name].sizes.get("draw") == sizes["draw"]]
        groups = groups | {name: groups[name].isel(kept) for name in drawn}
    posterior, model = groups["posterior"], fitted.model
    shape, places = (sizes["chain"], -1), {dim: posterior[dim].values for dim in ("chain", "draw")}

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(*shape, *values.shape[1:])

    if getattr(model, "outgrows_grids", False):  # it has no graph, and is never a posterior
        replicated = _without_graph(Fitted(model, groups), np.random.default_rng(seed))
    else:
        if is_far := getattr(model, "is_far", False):  # only its standardised values have a graph
            posterior, model = _mapped(posterior, model, model.standardised), model.on_usual_scale()
        given = Given(graph := graph_of(model, posterior))
        free, response = free_draws(graph, posterior), response_in(graph)
        cells = given.values([form.cells(response)], observed=False)
        (replicated,) = given.function(cells, seed)(free)
    found = {
        "posterior_predictive": form.group(by_chain(replicated)).assign_coords(places),
        "observed_data": form.group(form.observed).assign_attrs(created_at="iz.predictive"),
    }
    if fitted.model.unit == "person":
        found["log_likelihood"] = groups["log_likelihood"].rename(response="sum_score")
    if prior or (prior is None and fitted.kind == POSTERIOR):
        terms = given.log_densities()
        names = [rv.name for rv in (*graph.free_RVs, *graph.potentials)]
        values = given.function([terms[name].sum() for name in names])(fitted.model.for_prior(free))
        logs = {n: (tuple(places), by_chain(v)) for n, v in zip(names, values, strict=True)}
        found["log_prior"] = xr.Dataset(logs, places)
        if not fitted.model.unit:
            loglik = by_chain(given.function([terms[response.name]])(free)[0])
            found["log_likelihood"] = xr.Dataset({"count": (tuple(places), loglik)}, places)
        if not graph.potentials:  # which draws from the prior would ignore
            found |= _prior_groups(given, form, set(posterior.data_vars), seed + 1)
            if is_far:
                found["prior"] = _mapped(found["prior"], model, fitted.model.on_banks_scale)
    new = make_result(with_spare(groups) | found)
    new.attrs = dict(result.attrs)
    return new


def _without_graph(fitted: Fitted, rng: np.random.Generator) -> np.ndarray:
    """Return draws x observed cells of an item model, with new abilities for each draw."""
    data, draws = fitted.model.data, fitted.draws()
    data.refuse_survey("`predictive`")
    owner = data.cells.persons()
    found = np.empty((len(draws["slope"]), len(owner)), np.int8)
    for group in by_group_and_draw(fitted.model, draws, data):
        at, cells = np.flatnonzero(np.isin(owner, group[0].rows)), group[0].cells
        person, everyone = cells.persons(), slice(0, len(group[0].rows))
        for codes, draw in zip(found, group, strict=True):
            ability = rng.normal(draw.prior_means(everyone))
            for span in chunks(len(at), _CHUNK_CELLS):
                curves = draw.curves.at(cells.item[span])
                term = (curves.slope * ability[person[span]]).sum(axis=1, keepdims=True)
                codes[at[span]] = draw_categories(curves.probabilities(term)[..., 0].T, rng)
    return found


def _mapped(draws: xr.Dataset, model: BaseModel, function: Any) -> xr.Dataset:
    values = function(model.variables_in(draws))
    return draws.assign({name: (draws[name].dims, values[name]) for name in values})


def _prior_groups(given: Given, form: "_Form", names: set[Any], seed: int) -> dict[str, Any]:
    variables = [variable for variable in given.graph.unobserved_RVs if variable.name in names]
    outputs = [*variables, form.cells(response_in(given.graph))]
    try:
        *values, replicated = given.function(outputs, seed)({"": np.zeros(_PRIOR_DRAWS)})
    except (NotImplementedError, AssertionError) as error:
        raise InputError(
            f"The prior cannot be drawn from, so set prior=False: {str(error).splitlines()[0]}"
        ) from None
    drawn = {rv.name: value[None] for rv, value in zip(variables, values, strict=True)}
    places = {"chain": [0], "draw": np.arange(_PRIOR_DRAWS)}
    return {
        "prior": labelled(given.graph, drawn, *places).assign_coords(places),
        "prior_predictive": form.group(replicated[None]).assign_coords(places),
    }


class _Form:
    """The observed cells of a fit's data as one vector, and the variables that it gives."""

    def __init__(self, model: Any) -> None:
        self.model, data = model, model.data
        if not model.unit:
            self.observed = data.counts.to_numpy()
            return
        kept = model.core_cells if model.unit == "cell" else slice(None)
        self.person, self.item = data.cells.persons()[kept], data.cells.item[kept]
        flat = self.person * np.int64(len(data.items)) + self.item
        self.observed, self.at = data.cells.code[kept], kept if model.unit == "cell" else flat

    def cells(self, response: Any) -> Any:
        """Return that vector from the graph's variable."""
        return pt.cast(response.ravel()[self.at], "int8") if self.model.unit else response

    def group(self, values: np.ndarray) -> xr.Dataset:
        """Return the variables, from cells or from chains x draws x cells."""
        data, leading = self.model.data, ("chain", "draw")[: values.ndim - 1]
        if not self.model.unit:
            return xr.Dataset({"count": ((*leading, "cell"), values)}, self.model.coords)
        persons, items = plain(data.persons), np.array(data.items)
        labels = {"cell_person": persons[self.person], "cell_item": items[self.item]}
        coords = {name: ("cell", labels[name]) for name in labels}
        variables = {"response": ((*leading, "cell"), values)}
        if self.model.unit == "person":
            who, first = np.unique(self.person, return_index=True)
            sums = np.add.reduceat(values, first, axis=-1, dtype=np.int32)
            variables["sum_score"] = (*leading, "person"), sums
            coords["person"] = "person", persons[who]
        return xr.Dataset(variables, coords)
