"""The population of a fit, as the rows that its bank keeps."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd

from ..zoo.items.bank_extras import Extras
from ..zoo.population.normal import MEAN, SD
from .fitted import Fitted


def extras_of(fitted: Fitted) -> Extras:
    """Return a fit's coding, its population, and the origin and unit of its reporting scale.

    Each group has the mean and SD of all its persons. With covariates, it also has the constant
    and the residual SD of the regression. A DIF fit's items serve only its reference group.
    """
    model, centre = fitted.model, fitted.centre()
    numbers, texts, moments = dict[str, np.ndarray](), dict[str, str](), []
    labels = list(map(str, model.coords["group"])) if model.is_grouped else [None]
    weight, one_draw = model.data.survey.weight, {n: own[None] for n, own in centre.items()}
    for label, (rows, _, view, covariates) in zip(labels, model.strata(model.data), strict=True):
        if model.has_dif and label != str(model.declaration["reference"]):
            continue
        own, ones = view(one_draw), np.ones((1, model.n_factors))
        mean, sd = own.get(MEAN, 0 * ones)[0], own.get(SD, ones)[0]
        effects = np.zeros_like(ones) if covariates is None else covariates @ centre["coefficient"]
        shift, spread = _moments(effects, None if covariates is None else weight[rows])
        moments.append((weight[rows].sum(), mean + shift, np.hypot(sd, spread)))
        if label is not None:
            numbers |= dict(
                zip(
                    (f"ability_mean[{label}]", f"ability_sd[{label}]"), moments[-1][1:], strict=True
                )
            )
            texts["reference"] = str(model.declaration["reference"])
    shares, means, sds = map(np.array, zip(*moments, strict=True))
    mean, between = _moments(means, shares)
    if model.population or model.has_dif:
        numbers = {
            "ability_mean": mean,
            "ability_sd": np.hypot(between, np.sqrt(shares @ sds**2 / shares.sum())),
        } | numbers
    if "coefficient" in centre:
        _add_regression(numbers, texts, model, centre, labels)
    origin, unit = (np.resize(own, model.n_factors) for own in fitted.origin_and_unit())
    if np.nan_to_num(origin).any() or (unit != 1).any():
        numbers |= {"origin": origin, "unit": unit}
    return Extras(model.data.coding, numbers, texts)


def _moments(values: np.ndarray, weight: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    mean = np.average(values, axis=0, weights=weight)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weight))


def _add_regression(
    numbers: dict[str, np.ndarray],
    texts: dict[str, str],
    model: Any,
    centre: Any,
    labels: list[Any],
) -> None:
    population = model.population
    stated = population.columns.stated(pd.DataFrame(centre["coefficient"], population.names))
    for label, mean, sd in zip(labels, *population.by_group(centre, model.n_factors), strict=True):
        tag = "" if label is None else f"[{label}]"
        numbers |= {f"constant{tag}": mean + stated.constant, f"residual_sd{tag}": sd}
    numbers |= {
        f"coefficient[{name}]": row.to_numpy() for name, row in stated.coefficient.iterrows()
    }
    texts["formula"] = stated.formula
    for name, learned in stated.learned.items():
        texts[f"covariate[{name}]"] = json.dumps(learned, ensure_ascii=False)
