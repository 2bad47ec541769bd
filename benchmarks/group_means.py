"""Coverage of `group_means`, and of an analysis of `plausible_values` with replicate weights.

python benchmarks/group_means.py [REPLICATIONS [DESIGN ...]]

Each design has a group 0 with standard normal abilities, and a group 1 that is compared with it.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import hadamard

import itemzoo as iz

GAP = 0.5


def in_schools(rng, school, icc):
    effect = rng.normal(size=school.max() + 1)[school]
    return icc**0.5 * effect + (1 - icc) ** 0.5 * rng.normal(size=len(school))


def binary(ability, items, rng):
    slope, intercept = np.resize([1, 1.5, 2, 1.2], items), np.resize([-1, 0, 1, 0.5, -0.5], items)
    return iz.Logistic.simulate(slope, intercept, ability=ability, seed=rng).astype(float)


def ordinal(kind, ability, items, rng):
    intercept = np.resize([-0.5, 0, 0.5], items)[:, None] + [0.8, -0.8]
    slope = np.resize([1, 1.6], items)
    return kind.simulate(slope, intercept, ability=ability, seed=rng).astype(float)


def schools(rng, count=80, focal=40):
    """Schools of 25 with an intraclass correlation of 0.36, and 8 binary items."""
    school = np.arange(25 * count) // 25
    group = 1 * (school < focal)
    frame = binary(GAP * group + in_schools(rng, school, 0.36), 8, rng)
    data = iz.read_responses(frame.assign(g=group, s=school), group="g", jackknife="s")
    return iz.Logistic(data, population="group", reference=0)


def few_schools(rng):
    return schools(rng, 40, 3)


def fay(rng):
    """Groups within 64 schools of 18, with weights, Fay's replicates and 5 graded items."""
    school, group = np.arange(1152) // 18, rng.integers(2, size=1152)
    frame = ordinal(iz.Graded, GAP * group + in_schools(rng, school, 0.25), 5, rng)
    weight, signs = rng.gamma(8, size=64)[school], hadamard(32)[school // 2].T * (-1) ** school
    frame = frame.join(pd.DataFrame(((1 + signs / 2) * weight).T).add_prefix("R"))
    reading = {"group": "g", "weights": "w", "replicates": "R", "fay": 0.5}
    data = iz.read_responses(frame.assign(g=group, w=weight), **reading)
    return iz.Graded(data, population="group", reference=0)


def zones(rng):
    """A group of 5 of 60 schools of 10 to 30 in zones, 6 partial credit items, one population."""
    school = np.arange(60).repeat(np.resize([10, 20, 30, 15], 60))
    group = 1 * np.isin(school, [0, 3, 5, 6, 9])
    frame = ordinal(iz.PartialCredit, GAP * group + in_schools(rng, school, 0.2), 6, rng)
    frame = frame.assign(g=group, zone=school // 2, half=school % 2)
    return iz.PartialCredit(iz.read_responses(frame, group="g", jackknife=["zone", "half"]))


def two_forms(frame, group, common):
    own = (frame.shape[1] - common) // 2
    frame.iloc[group == 0, -own:] = frame.iloc[group == 1, :own] = np.nan
    return iz.read_responses(frame.assign(g=group), group="g")


def forms(rng):
    """Two forms of 16 binary items, of which 4 are common, with 1,000 persons each."""
    group = np.arange(2000) % 2
    frame = binary(GAP * group + rng.normal(size=2000), 28, rng)
    return iz.Logistic(two_forms(frame, group, 4), population="group", reference=0)


def ordinal_forms(rng):
    """Two forms of 7 partial credit items, of which 2 are common, with 800 and 400 persons."""
    group = 1 * (np.arange(1200) % 3 == 0)
    frame = ordinal(iz.PartialCredit, GAP * group + rng.normal(size=1200), 12, rng)
    return iz.PartialCredit(two_forms(frame, group, 2), population="group", reference=0)


def bank(rng):
    """A bank from 500 persons, of which 4 items are among the 12 of 1,000 others."""
    old = iz.fit(iz.Logistic(binary(rng.normal(size=500), 12, rng)), draws=1)
    group = np.arange(1000) % 2
    frame = binary(GAP * group + rng.normal(size=1000), 20, rng).iloc[:, 8:]
    data = iz.read_responses(frame.assign(g=group), group="g")
    return iz.Logistic(data, population="group", fixed=iz.Bank(old))


def own_analysis(result, data, rng):
    """The gap in 10 plausible values, and its error by the replicates and Rubin's rules."""
    values = iz.plausible_values(result, seed=rng, population="group").filter(like="pv").to_numpy()
    (change, multiplier, _), weight = data.survey.replicates(), data.survey.weight
    means = []
    for is_in in np.equal.outer([0, 1], data.groups.to_numpy()):
        both = np.c_[values, np.ones(len(values))] * is_in[:, None]
        totals = weight @ both + np.vstack([0 * both[0], change @ both])
        means.append(totals[:, :-1] / totals[:, -1:])
    gap = means[1] - means[0]
    sampling = multiplier * ((gap[1:] - gap[0]) ** 2).sum(axis=0).mean()
    return gap[0].mean(), np.sqrt(sampling + 1.1 * gap[0].var(ddof=1))


def replicate(design, number):
    """Yield each statistic's name, error, standard error, and the reach of its interval."""
    rng = np.random.default_rng([number, len(design.__name__)])
    model = design(rng)
    result = iz.fit(model, "ml", draws=1)
    row = iz.group_means(result, reference=0, seed=rng).loc[1]
    share = np.mean(model.data.groups == 1) if design is not fay else 0.5
    spread = np.sqrt(1 + share * (1 - share) * GAP**2)
    origin, unit = (share * GAP, spread) if design is zones else (0, 1)
    yield "gap", row["gap"] - GAP / unit, row["gap_se"], row["gap_upper"] - row["gap"]
    mean = (GAP - origin) / unit
    yield "mean", row["estimate"] - mean, row["se"], row["upper"] - row["estimate"]
    truths = {"effect_size": GAP / spread, "sd": 1 / unit}
    truths |= {f"p{p}": mean + stats.norm.ppf(p / 100) / unit for p in (10, 50, 90)}
    for name, truth in truths.items():  # these have no intervals of their own
        df, se = row["gap_df" if name == "effect_size" else "df"], row[f"{name}_se"]
        reach = stats.t.ppf(0.975, df) if design in (few_schools, zones) else 2
        yield name, row[name] - truth, se, reach * se
    if design in (schools, ordinal_forms):
        gap, se = own_analysis(result, model.data, rng)
        yield "own analysis", gap - GAP, se, 2 * se


if __name__ == "__main__":
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    for design in (schools, fay, few_schools, zones, forms, ordinal_forms, bank):
        if design.__name__ in (sys.argv[2:] or [design.__name__]):
            rows = [row for number in range(count) for row in replicate(design, number)]
            table = pd.DataFrame(rows, columns=[design.__name__, "error", "se", "reach"])
            by_name = table.eval("covers = abs(error) < reach").groupby(design.__name__, sort=False)
            found = by_name[["covers", "error"]].mean()
            found["se / spread"] = by_name["se"].mean() / by_name["error"].std()
            print(found.round(3).T.to_string(), flush=True)
