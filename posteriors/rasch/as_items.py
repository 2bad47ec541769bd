"""A Rasch fit as a fit of 1PL items, so that curves, reliability and banks need no code for it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from ...zoo.items.bank_extras import Extras
from ...zoo.items.bank_reader import read_items
from ...zoo.models.base import rebuilding
from ...zoo.models.presets import Logistic
from ...zoo.runtime.errors import InputError, warn
from ..fitted import Fitted
from ..lazy import lazy
from .estimates import RaschEstimates
from .scale import normal_population


def as_items(fitted: Fitted) -> tuple[Logistic, dict[str, xr.Dataset]]:
    """Return the model and groups of the unflagged items, in their likeliest normal population."""
    rasch, estimates, drawn = fitted.model, RaschEstimates(fitted), fitted.groups["posterior"]
    is_flagged = rasch.split(estimates.flag > 0)["difficulty"]
    if rasch.links.n_components > 1 or is_flagged.all():
        raise InputError(
            "The items have no finite estimates on one common scale. Fit each component alone."
        )
    if is_flagged.any():
        gone = rasch.naming(np.append(np.zeros(rasch.n_persons, bool), is_flagged))
        warn(f"This leaves out {gone}, which the fit flags.")
    data, (kept,) = rasch.data.setting_aside(is_flagged), np.nonzero(~is_flagged)
    difficulty = estimates.table(0.5)["estimate"].to_numpy()[rasch.n_persons + kept]
    origin, unit = mean, sd = fitted.origin_and_unit()
    if rasch.fixed:  # the reporting scale is then the bank's
        mean, sd = np.array(normal_population(fitted.persons.cells, **fitted.centre()))[:, None]
    items = read_items(pd.DataFrame({"difficulty": difficulty}, list(data.items)))
    labels = tuple(data.categories.values())
    table = replace(items, labels=labels, extras=Extras(numbers={"origin": origin, "unit": unit}))
    with rebuilding():
        model = Logistic(data, parameters=1, fixed=table)
    values = model.constrain(np.zeros(model.layout.size))
    values |= {"group_mean": mean[None], "group_sd": sd[None]}
    estimate = xr.Dataset({name: (model.dims[name], value) for name, value in values.items()})
    shape = drawn.sizes["chain"], drawn.sizes["draw"], len(kept)

    @cache
    def intercepts() -> np.ndarray:
        if not estimates.is_normal:
            return -estimates.draws[..., rasch.n_persons + kept]
        rng = np.random.default_rng(int(drawn.attrs["seed"]))
        steps = estimates.covariance.item_steps(rng, shape[0] * shape[1])
        return -difficulty - steps[kept].T.reshape(shape)

    posterior = estimate.expand_dims(chain=shape[0], draw=shape[1])
    on_demand = lazy(shape, lambda *at: intercepts()[np.ix_(*at)])
    posterior["intercept"] = ("chain", "draw", "item"), on_demand
    return model, {"posterior": posterior.assign_attrs(drawn.attrs), "estimate": estimate}
