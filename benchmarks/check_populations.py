"""How often the checks reject true models with groups, covariates, booklets or DIF.

    python benchmarks/check_populations.py --replications 100

The figures are percentages of p-values at most 0.05, with Monte Carlo errors over replications.
"""

import numpy as np
import pandas as pd
from simulation import replications, with_errors

import itemzoo as iz

SLOPE, INTERCEPT = np.linspace(0.9, 2, 12), np.tile([-1, -0.3, 0.4, 1.1], 3)
DESIGNS = [
    "groups",
    "covariates",
    "booklets by grade",
    "three factors",
    "fixed",
    "dif",
    "diagnosis",
]


def true_model(design, rng, persons=900):
    group, x = np.arange(persons) % 3, rng.exponential(size=persons)
    if design == "diagnosis":
        q = np.tile([[1, 0], [0, 1], [1, 1]], (4, 1))
        profiles = rng.random((persons, 2)) < 0.3 + 0.2 * group[:, None]
        frame = iz.Diagnosis.simulate(q, (0.15, 0.85), rule="dina", persons=1 * profiles, seed=rng)
        data = iz.read_responses(frame.assign(g=group), group="g")
        return iz.Diagnosis(data, q, "dina", population="group")
    size = 3 if design == "three factors" else 1
    has_x = design in ("covariates", "booklets by grade", "three factors")
    mean = 0.6 * (group - 1) + 0.6 * (x - 1) * has_x
    spread = 1 if has_x else 0.8 + 0.2 * group[:, None]
    ability = mean[:, None] + spread * rng.normal(size=(persons, size))
    slope = SLOPE[:, None] * np.eye(size)[np.arange(12) % size]
    intercept = INTERCEPT[:, None] + ([0.8, -0.8] if design == "groups" else [0])
    frame = iz.Graded.simulate(slope, intercept, persons=persons, ability=ability, seed=rng)
    if design == "dif":
        harder = iz.Graded.simulate(
            slope, intercept - 1, persons=persons, ability=ability, seed=rng
        )
        return iz.DIF(frame.mask((group == 2)[:, None] & (SLOPE > 1.8), harder), group=group)
    if design == "booklets by grade":
        frame = frame.mask(np.arange(12) // 4 == group[:, None])
    if has_x:
        factors = {f"F{k}": list(frame)[k::3] for k in range(3)} if size > 1 else 1
        data = iz.read_responses(frame.assign(grade=group, x=x), covariates=["grade", "x"])
        return iz.Graded(data, factors, population="grade + x")
    bank = pd.DataFrame({"a": SLOPE, "b": -INTERCEPT / SLOPE}, frame.columns)[::2]
    data = iz.read_responses(frame.assign(g=group), group="g")
    return iz.Graded(data, population="group", fixed=bank if design == "fixed" else None)


def replicate(number, designs):
    rows = []
    for design in designs:
        model = true_model(design, np.random.default_rng(number))
        found = iz.check(iz.fit(model, None if design == "dif" else "ml", seed=number, draws=200))
        tables = {"pairs": found.pairs, "sum scores": found.sum_scores}
        names = found.overall.index.str.replace(r"\[.*", " within groups", regex=True)
        tables |= {name: found.overall[names == name] for name in names}
        rows += [t[["p_value"]].assign(design=design, statistic=k) for k, t in tables.items()]
    return pd.concat(rows, ignore_index=True).dropna()


if __name__ == "__main__":
    rows = replications(replicate, __doc__, designs=DESIGNS, replications=100)
    rows["rejected"] = 100 * (rows["p_value"] <= 0.05)
    print(with_errors(rows, ["design", "statistic"], "rejected").round(1).to_string())
