"""The power of the private goodness-of-fit test (Li, 2022, section 5.5.2 and Figure 5.2).

    python benchmarks/private_power.py

The null is (0.1, 0.1, 0.8), and the truth (p, p, 1 - 2 p). Each epsilon is a cell's. The figures
are percentages rejected at 5%, of 500 tables.
"""

from private_li import EPSILONS, MECHANISMS, NULL, options

import itemzoo as iz

TRUTHS = {"100, 0.15": (100, 0.15), "100, 0.2": (100, 0.2), "1000, 0.12": (1000, 0.12)}


def power(number, rng, mechanism, epsilon, truth):
    total, share = TRUTHS[truth]
    own, true = options(mechanism, epsilon, total), [share, share, 1 - 2 * share]
    tables = (iz.PrivateTable.simulate(true, persons=total, seed=rng, **own) for _ in range(100))
    tests = (iz.goodness_of_fit(table, NULL, asymptotic=True) for table in tables)
    return {"power": sum(test["p_value"].item() < 0.05 for test in tests)}


if __name__ == "__main__":
    grid = {"mechanism": MECHANISMS[:5], "truth": list(TRUTHS), "epsilon": EPSILONS}
    table = iz.study({"replicate": power, "conditions": grid, "replications": 5}, cores=1).table
    table = table[table["measure"] == "power"]
    print(table.pivot_table("value", "mechanism", ["truth", "epsilon"], sort=False).to_string())
