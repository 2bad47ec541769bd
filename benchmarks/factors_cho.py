"""How often `choose_factors` finds the true number of factors.

    python benchmarks/factors_cho.py
    python benchmarks/factors_cho.py --design 3pl --method gvem

The designs `2pl` and `3pl` have the three factors of Cho (2020, Tables II.1 and II.2), and `graded`
has one, two or four. It tries one to five factors. The figures are percentages. `--method printed`
takes the paper's bound as it is printed, without the entropy of q.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import cho_design, questionnaire
from simulation import replications

import itemzoo as iz
from itemzoo.posteriors.information_criteria import CRITERIA, with_criteria
from itemzoo.samplers.gvem.batches import Batches
from itemzoo.samplers.gvem.cycle import Objective
from itemzoo.samplers.gvem.state import unpacked


def chosen(data, parameters, method, priors):
    if method != "printed":
        return iz.choose_factors(data, 5, parameters, method=method, priors=priors).attrs["best"]
    table = pd.DataFrame()
    for size in range(1, 6):
        model = iz.Logistic(data, size, parameters, priors=priors)
        found = Batches().from_every_start(Objective(model))[0]
        # The determinant of the moments of (abilities, 1) is that of q's covariance.
        entropy = (np.linalg.slogdet(unpacked(found.state.moments))[1] + size) / 2
        table.loc[size, "bound"] = found.bound - model.packed.frequency @ entropy
        table.loc[size, "n_parameters"] = model.layout.size
    return with_criteria(table, "bound", model.data)[list(CRITERIA)].idxmin()


def cho_sets(number, parameters):
    for cell in product(("low", "high"), (200, 500, 1000), ("between", "within")):
        (correlation, persons, structure), rng = cell, np.random.default_rng(number)
        truth = cho_design(rng, structure, correlation) | {"guessing": 0.2 * (parameters > 2)}
        data = iz.Logistic.simulate(**truth, persons=persons, seed=rng)
        yield str(cell), 3, data.loc[:, data.nunique() > 1]


def graded_sets(number):
    """Sixteen five-point items, each on one of some factors that correlate 0.6."""
    for size, persons in product((1, 2, 4), (200, 1000)):
        rng = np.random.default_rng([number, size, persons])
        slope, intercept = questionnaire(16, rng)
        slope = slope[:, None] * np.eye(size)[np.arange(16) % size]
        more = {"factor_correlation": 0.6 + 0.4 * np.eye(size)} if size > 1 else {}
        data = iz.Graded.simulate(slope, intercept, persons=persons, seed=rng, **more)
        yield f"{size} factors, {persons} persons", size, data


def replicate(number, design, method, priors):
    parameters = 3 if design == "3pl" else 2
    sets = graded_sets(number) if design == "graded" else cho_sets(number, parameters)
    rows = [
        (cell, name, found - size)
        for cell, size, data in sets
        for name, found in chosen(data, parameters, method, priors).items()
    ]
    return pd.DataFrame(rows, columns=["cell", "criterion", "excess"])


if __name__ == "__main__":
    options = {"design": "2pl", "method": "approximate", "priors": "default"}
    rows = replications(replicate, __doc__, replications=100, **options)
    for name, hit in {"Right": rows["excess"] == 0, "Too many": rows["excess"] > 0}.items():
        table = rows.assign(hit=100 * hit).pivot_table("hit", "cell", "criterion", sort=False)
        print(name, table.round().to_string(), sep="\n")
