"""How many items the lasso classifies rightly (Cho, 2020, section IV.3.2).

    python benchmarks/dif_cho.py

There are 45 items on three factors, or on one, and two groups of equal size. The paper does not
give its effects. Here nine items have one from 0.5 to 1, all favouring the focal group, whose means
are 0.5 lower; or none has, and its means are 1 lower. The figures are percentages of the items.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import cho_design, pattern_of
from simulation import replications, with_errors

import itemzoo as iz

KEYS = ["persons", "structure", "correlation", "with DIF"]
DESIGNS = [("one", "low"), *product(("between", "within"), ("low", "high"))]


def replicate(number, persons):
    rows = []
    for size, (structure, correlation), n_dif in product(map(int, persons), DESIGNS, (9, 0)):
        rng, one = np.random.default_rng(number), structure == "one"
        truth = cho_design(rng, "between" if one else structure, correlation)
        if one:
            truth = {"slope": truth["slope"].sum(1, keepdims=True), "intercept": truth["intercept"]}
        dif = rng.uniform(0.5, 1, 45) * (rng.permutation(45) < n_dif)
        mean = [0, -0.5 if n_dif else -1]
        data = iz.DIF.simulate(**truth, dif=dif, group_mean=mean, persons=size, seed=rng)
        result = iz.fit(iz.DIF(data, 0, factors=pattern_of(truth["slope"])), "gvem", seed=1)
        flag, true = iz.dif_table(result)["flag"].to_numpy(), dif != 0
        rates = [(flag == true).mean(), flag[~true].mean(), (true & ~flag).sum() / max(n_dif, 1)]
        rates.append(1 - result.estimate.attrs["converged"])
        rows.append((size, structure, correlation, n_dif, *100 * np.array(rates)))
    return pd.DataFrame(rows, columns=[*KEYS, "right", "added", "missed", "unconverged"])


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=50, persons=[2000])
    others = rows.groupby(KEYS)[["added", "missed", "unconverged"]].mean()
    print(with_errors(rows, KEYS, "right").join(others).round(2).to_string())
