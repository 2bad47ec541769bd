"""The least variance that unbiased estimates can have on Li's (2022) design for many groups.

    python benchmarks/dif_bound.py

It is the squared standard error in a very large sample, scaled to 2,000 persons.
"""

import warnings

from designs import li_design

import itemzoo as iz

PERSONS = 400_000

if __name__ == "__main__":
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    for groups in (5, 10):
        data = iz.DIF.simulate(**li_design(groups, "small"), persons=PERSONS, seed=1)
        table = iz.summary(iz.fit(iz.DIF(data, 0), "ml1", seed=1))
        variances = (table["se"] ** 2 * PERSONS / 2000).groupby(table["variable"], sort=False)
        print(f"{groups} groups: {variances.mean().round(4).to_dict()}")
