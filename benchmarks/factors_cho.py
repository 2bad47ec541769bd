"""How often `choose_factors` finds the three factors of Cho (2020, Tables II.1 and II.2).

    python benchmarks/factors_cho.py
    python benchmarks/factors_cho.py --parameters 3 --replications 50

It tries one to five factors. The figures are percentages. `--method printed` takes the paper's
bound as it is printed, without the entropy of q.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import cho_design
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


def replicate(number, parameters, method, priors, persons):
    rows = []
    for correlation, size, structure in product(("low", "high"), persons, ("between", "within")):
        rng = np.random.default_rng(number)
        truth = cho_design(rng, structure, correlation) | {"guessing": 0.2 * (parameters > 2)}
        data = iz.Logistic.simulate(**truth, persons=int(size), seed=rng)
        data = data.loc[:, data.nunique() > 1]
        best = chosen(data, parameters, method, priors)
        rows += [(correlation, size, structure, name, n) for name, n in best.items()]
    return pd.DataFrame(
        rows, columns=["correlation", "persons", "structure", "criterion", "chosen"]
    )


if __name__ == "__main__":
    options = {"parameters": 2, "method": "gvem", "priors": "default", "persons": [200, 500, 1000]}
    rows = replications(replicate, __doc__, replications=100, **options)
    keys = ["correlation", "persons"], ["structure", "criterion"]
    for name, hit in {"Right": rows["chosen"] == 3, "Too few": rows["chosen"] < 3}.items():
        table = rows.assign(hit=100 * hit).pivot_table("hit", *keys, sort=False)
        print(name, table.round().to_string(), sep="\n")
