"""How often the checks of a one-factor fit reject, on the design of Liu (2015), section 4.4.

    python benchmarks/check_errors.py --factors 1 --replications 200
    python benchmarks/check_errors.py --factors 3 --replications 30
    python benchmarks/check_errors.py --ability mixture --replications 30

The 18 items are those of Table 4.1 twice. With three factors, which correlate 0.3, they take turns.
The mixture has two normal halves, with means of -1.5 and 1.5.
Errors are Monte Carlo standard errors over replications.
"""

import numpy as np
import pandas as pd
from designs import LIU_INTERCEPT, LIU_SLOPE, liu_data
from simulation import replications, with_errors

import itemzoo as iz


def mixture(rng, shape):
    return rng.normal(rng.choice([-1.5, 1.5], shape))


def replicate(number, persons, factors, ability):
    slope, factor = np.tile(LIU_SLOPE, 2), np.arange(18) % factors
    correlation = 0.3 + 0.7 * np.eye(factors)
    slopes, intercept = slope[:, None] * np.eye(factors)[factor], np.tile(LIU_INTERCEPT, (2, 1))
    others = {
        "factor_correlation": correlation,
        "ability": {"normal": None, "mixture": mixture}[ability],
    }
    model = iz.Graded(liu_data(persons, number, slopes, intercept, **others))
    result = iz.fit(model, seed=number, chains=1, draws=500, tune=150, cores=1)
    first, second = np.triu_indices(18, 1)
    weak = np.minimum(slope[first], slope[second]) < 1
    within = np.where(weak, "pairs within a factor, with a weak item", "pairs within a factor")
    kinds = np.where(factor[first] == factor[second], within, "pairs across factors")
    rows = []
    for form in ("centred", "partial", "plain"):
        found = iz.check(result, form, seed=number)
        rows.append(found.sum_scores.assign(form=form, kind="sum-score groups"))
        rows.append(found.pairs.assign(form=form, kind="pairs" if factors == 1 else kinds))
    overall = iz.check(iz.fit(model, "ml", draws=100, cores=1), "plain").overall
    rows.append(overall.assign(form="ml", kind=overall.index, flag=overall["p_value"] <= 0.05))
    return pd.concat(rows, ignore_index=True).dropna(subset="p_value")


if __name__ == "__main__":
    rows = replications(
        replicate, __doc__, persons=200, factors=1, ability="normal", replications=200
    )
    rows["rejected"], keys = 100 * (rows["p_value"] <= 0.05), ["form", "kind"]
    rows["flagged"] = 100 * rows["flag"].astype(float)
    rows["flagged as high"] = rows["flagged"] * (rows["residual"] > 0)
    table = with_errors(rows, keys, "rejected")
    table = table.join(rows.groupby(keys)[["flagged", "flagged as high"]].mean())
    table["any flag"] = rows.groupby([*keys, "replication"])["flagged"].max().groupby(keys).mean()
    table["median ess"] = rows.groupby(keys)["ess"].median()
    print(table.round(1).to_string())
