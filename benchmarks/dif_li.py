"""Tables 4.2 to 4.5 and 4.10 to 4.13 of Li (2022), and the coverage of `ml1`'s intervals.

    python benchmarks/dif_li.py --groups 2
    python benchmarks/dif_li.py --groups 5 10

Each figure has its Monte Carlo standard error in brackets, from a bootstrap of the replications.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import li_design
from scipy.stats import mannwhitneyu
from simulation import replications

import itemzoo as iz

KEYS = ["groups", "size", "persons"]


def replicate(number, groups):
    rows = []
    for count, size in product(map(int, groups), ("small", "large")):
        for persons in (500, 1000) if count == 2 else (1000, 2000):
            found = measures(li_design(count, size), persons, np.random.default_rng(number))
            rows += [(count, size, persons, *pair) for pair in found.items()]
    return pd.DataFrame(rows, columns=[*KEYS, "measure", "value"])


def measures(truth, persons, rng):
    """Numbers to average, or for an AUC the scores of the items without DIF and with it."""
    data, has = iz.DIF.simulate(**truth, persons=persons, seed=rng), truth["dif"].any(axis=1)
    two, seed = truth["dif"].shape[1] == 2, int(rng.integers(2**32))
    model = iz.DIF(data, 0, equal_variance=two)
    result = iz.fit(model, "ml1", seed=seed)
    found = {"unconverged": 1 - result.estimate.attrs["converged"]}
    found["doubted"] = "ML1 condition" in result.posterior.attrs["warnings"]
    for name, true in truth.items():
        error = result.estimate[name].values.reshape(true.shape) - true
        found[f"MSE {name}"] = (error[..., int(name not in ("slope", "intercept")) :] ** 2).mean()
    effects, true = iz.dif_table(result), truth["dif"][:, 1:].ravel()
    found["coverage"] = ((effects["lower"] <= true) & (true <= effects["upper"])).mean()
    tests = {"ml1": iz.dif_table(result, by="item")}
    for count in (1, 5, 10) if two else (1, 3, 5):
        anchored = iz.DIF(data, 0, equal_variance=two, anchors=list(data)[:count])
        tests[f"LRT {count}"] = iz.dif_table(iz.fit(anchored, draws=10, seed=seed), by="item")
    for name, table in tests.items():
        p_value, flag = table["p_value"].to_numpy(), table["flag"].to_numpy()
        free = ~has & ~np.isnan(p_value)
        found[f"FDR {name}"] = flag[free].sum() / max(flag.sum(), 1)
        found[f"type I {name}"] = (p_value[free] <= 0.05).mean()
        found[f"power {name}"] = (p_value[has] <= 0.05).mean()
        found[f"AUC {name}"] = -p_value[free], -p_value[has]
    if two:
        choices = {
            "threshold": iz.dif_table(result, rule="threshold"),
            "lasso": iz.dif_table(iz.fit(model, "lasso", draws=10, seed=seed)),
        }
        for name, table in choices.items():
            found[f"TPR {name}"] = table["flag"][has].mean()
            found[f"FPR {name}"] = table["flag"][~has].mean()
        size = effects["effect"].abs().values
        found["AUC threshold"] = size[~has], size[has]
    return found


def figure(values):
    if not isinstance(values[0], list):
        return np.mean(values)
    without, with_dif = (np.concatenate(side) for side in zip(*values, strict=True))
    return mannwhitneyu(with_dif, without).statistic / (len(with_dif) * len(without))


def with_error(column):
    values, rng = column.tolist(), np.random.default_rng(0)
    resamples = rng.integers(len(values), size=(200, len(values)))
    error = np.std([figure([values[k] for k in chosen]) for chosen in resamples])
    return f"{figure(values):.4f} ({error:.4f})"


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=100, groups=[2, 5, 10])
    table = rows.groupby(["measure", *KEYS], sort=False)["value"].apply(with_error)
    print(table.unstack(KEYS).to_string())
