"""The population of a fit, as the rows that its bank keeps."""

import json

import numpy as np
import pandas as pd

from ..zoo.items.bank_extras import Extras
from .fitted import Fitted
from .items.populations import measured


def extras_of(fitted: Fitted, only: int | None = None) -> Extras:
    """Return a fit's coding, its population, and the origin and unit of its reporting scale.

    Each group has the mean and SD of all its persons. With covariates, it also has the constant
    and the residual SD of the regression. A DIF fit's items serve `only` one group.
    """
    model, centre = fitted.model, fitted.centre()
    numbers, texts, moments = dict[str, np.ndarray](), dict[str, str](), {}
    tags = [f"[{label}]" for label in model.coords["group"]] if model.is_grouped else [""]
    if model.is_grouped:
        texts["reference"] = model.declaration["reference"] if only is None else tags[only][1:-1]
    for tag, part in zip(tags, measured(fitted, model.data), strict=True):
        if only is None or tag == tags[only]:
            mean = part.mean + part.axes @ part.moments()[0]
            moments[tag] = model.data.survey.weight[part.rows].sum(), mean, part.variances()
    weight, means, variances = map(np.array, zip(*moments.values(), strict=True))
    mean = np.average(means, 0, weight)
    whole = 1, mean, np.average(variances + (means - mean) ** 2, 0, weight)
    if not model.population.is_standard:
        for tag, (_, mean, variance) in ({"": whole} | moments).items():
            numbers |= {f"ability_mean{tag}": mean, f"ability_sd{tag}": np.sqrt(variance)}
    if "coefficient" in centre:
        population = model.population
        stated = population.columns.stated(pd.DataFrame(centre["coefficient"], population.names))
        by_group = population.unexplained(centre, model.n_factors)
        for tag, mean, sd in zip(tags, *by_group, strict=True):
            if tag in moments:
                numbers |= {f"constant{tag}": mean + stated.constant, f"residual_sd{tag}": sd}
        for name, row in stated.coefficient.iterrows():
            numbers[f"coefficient[{name}]"] = row.to_numpy()
        texts["formula"] = stated.formula
        for name, learned in stated.learned.items():
            texts[f"covariate[{name}]"] = json.dumps(learned, ensure_ascii=False)
    origin, unit = (np.resize(values, model.n_factors) for values in fitted.origin_and_unit())
    if np.nan_to_num(origin).any() or (unit != 1).any():
        numbers |= {"origin": origin, "unit": unit}
    return Extras(model.data.coding, numbers, texts)
