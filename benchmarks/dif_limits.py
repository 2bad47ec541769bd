"""How the methods without anchors fare when all DIF favours one side.

    python benchmarks/dif_limits.py --items 0 5 10 12
    python benchmarks/dif_limits.py --design small --items 10
    python benchmarks/dif_limits.py --design graded --items 6

The design `li` has Li's (2022, Table 4.1) 25 items and 1,000 persons, and `small` has 500. In
`graded`, 15 items have four categories, and three groups have 700, 500 and 400 persons. The last
few items have an effect of 0.7, which in the third group is negative. Figures are percentages, but
for the ratios of the mean standard error to the estimates' spread.
"""

from itertools import product

import numpy as np
import pandas as pd
from designs import li_design
from simulation import replications

import itemzoo as iz

KEYS = ["method", "items with DIF"]
GRADED = {
    "slope": np.resize([1.0, 1.6, 2.2, 1.3, 1.9], 15),
    "intercept": np.cos(np.arange(15))[:, None] / 2 + [1.5, 0, -1.5],
    "group_mean": np.array([0, -0.4, 0.3]),
    "group_sd": [1, 1.2, 0.9],
    "persons": [700, 500, 400],
}
DESIGNS = {"li": li_design(2, "small") | {"persons": 1000}, "graded": GRADED}
DESIGNS["small"] = DESIGNS["li"] | {"persons": 500}


def replicate(number, design, methods, items):
    truth, parts = DESIGNS[design], []
    size, means = len(truth["slope"]), truth["group_mean"]
    for method, count in product(methods, map(int, items)):
        dif = np.outer(np.arange(size) >= size - count, [0, 0.7, -0.7][: len(means)])
        data = iz.DIF.simulate(**truth | {"dif": dif}, seed=number)
        draws = 50 if method in ("robust", "lasso") else None  # whose intervals do not use them
        result = iz.fit(iz.DIF(data, 0), method, seed=number, draws=draws, cores=1)
        table = iz.dif_table(result).rename(columns={"effect": "estimate"})
        table = table.assign(true=dif[:, 1:].ravel(), of="effects")
        rows = pd.concat(
            [table, iz.summary(result, "group_mean").assign(true=means[1:], of="means")]
        )
        rows = rows.assign(
            covered=rows.eval("lower <= true <= upper").where(rows["se"].notna()).astype(float),
            entry=range(len(rows)),
            false=table.query("true == 0")["flag"].sum() / max(table["flag"].sum(), 1),
            found=table.query("true != 0")["flag"].mean(),
            warned="ML1 condition" in result.posterior.attrs["warnings"],
        )
        kept = ["of", "entry", "estimate", "se", "covered", "false", "found", "warned"]
        parts.append(rows[kept].assign(**dict(zip(KEYS, (method, count), strict=True))))
    return pd.concat(parts, ignore_index=True)


if __name__ == "__main__":
    options = {"design": "li", "methods": ["robust", "ml1"], "items": [0, 5, 10, 12]}
    rows = replications(replicate, __doc__, replications=400, **options)
    rows["spread"] = rows.groupby([*KEYS, "entry"])["estimate"].transform("std")
    means = rows.groupby([*KEYS, "of"])[["covered", "se", "spread"]].mean().unstack()
    figures = {"coverage": 100 * means["covered"], "ratio": means["se"] / means["spread"]}
    figures["flags"] = 100 * rows.groupby(KEYS)[["false", "found", "warned"]].mean()
    print(pd.concat(figures, axis=1).round(2).to_string())
