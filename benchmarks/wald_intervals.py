"""Coverage of `ml`'s intervals with few clusters or few persons, and the level of its tests.

python benchmarks/wald_intervals.py [--designs zones unequal ...]
"""

import numpy as np
import pandas as pd
from simulation import replications

import itemzoo as iz

ICC, GAP = 0.36, 0.3
Q = pd.DataFrame([[1, 0]] * 4 + [[0, 1]] * 4 + [[1, 1]] * 2, [f"item{j + 1}" for j in range(10)])


def pupils(rng, sizes, treated):
    """Return pupils in schools, of which the first few are treated. Weights vary by school."""
    school = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"school": school, "treated": (school < treated) * 1})
    frame["zone"], frame["half"] = np.divmod(rng.permutation(len(sizes))[school], 2)
    frame["girl"] = rng.integers(2, size=len(school))
    frame["w"] = rng.gamma(10, size=len(sizes))[school] * rng.gamma(10, size=len(school))
    frame["noise"] = rng.normal(size=len(sizes))[school]
    shared, alone = rng.normal(size=len(sizes))[school], rng.normal(size=len(school))
    return frame, np.sqrt(ICC) * shared + np.sqrt(1 - ICC) * alone


def clustered(rng, sizes, treated, jackknife, slope, intercept):
    frame, ability = pupils(rng, sizes, treated)
    ability += GAP * (frame["treated"] + frame["girl"]).to_numpy()
    answers = iz.Graded.simulate(slope, intercept, ability=ability, seed=rng)
    reading = {"items": [*answers], "covariates": ["treated", "girl", "noise"], "weights": "w"}
    data = iz.read_responses(answers.join(frame), jackknife=jackknife, **reading)
    model = iz.Graded(data, population="treated + girl")
    truth = {"coefficient[treated": GAP, "coefficient[girl": GAP}
    yield from covered(result := fit(model), truth | {"slope": slope, "intercept": intercept})
    larger = iz.Graded(data, population="treated + girl + noise")
    yield rejected("a school's covariate", result, fit(larger))
    if np.ptp(slope) == 0:
        equal = iz.Logistic(data, parameters=1, population="treated + girl")
        yield rejected("equal slopes", fit(equal), result)


def diagnosis(rng):
    frame, ability = pupils(rng, [80] * 10, 0)
    mastered = ability[:, None] + rng.normal(size=(len(ability), 2)) > 0
    right = np.where(mastered @ Q.to_numpy().T == Q.sum(axis=1).to_numpy(), 0.85, 0.2)
    answers = pd.DataFrame((rng.random(right.shape) < right) * 1, columns=Q.index)
    data = iz.read_responses(answers.join(frame), items=[*Q.index], weights="w", jackknife="school")
    result = fit(iz.Diagnosis(data, Q, "dina"))
    yield from covered(result, {"guessing": 0.2, "slip": 0.15, "prevalence": 0.5})
    yield rejected("DINA", result, fit(iz.Diagnosis(data, Q, "gdina")))


def few_diagnosed(rng):
    mastered = rng.normal(size=(200, 1)) + rng.normal(size=(200, 2)) > 0
    guessing = np.tile([0.08, 0.1, 0.2, 0.3, 0.15], 2)
    is_able = mastered @ Q.to_numpy().T == Q.sum(axis=1).to_numpy()
    right = np.where(is_able, 1 - guessing[::-1], guessing)
    answers = pd.DataFrame((rng.random(right.shape) < right) * 1, columns=Q.index)
    truth = {"guessing": guessing, "slip": guessing[::-1]}
    yield from covered(fit(iz.Diagnosis(answers, Q, "dina")), truth)


def loadings(rng, persons, slope, intercept, correlation=None):
    several = {} if correlation is None else {"factor_correlation": correlation}
    answers = iz.Graded.simulate(slope, intercept, persons=persons, seed=rng, **several)
    truth = {"loading": (a := slope[slope > 0]) / np.hypot(a, 1.7)}
    options = {}
    if several:
        truth["factor_correlation"] = correlation[np.triu_indices(len(correlation), 1)]
        options["factors"] = {f"f{k}": [*answers.columns[a > 0]] for k, a in enumerate(slope.T)}
    yield from covered(fit(iz.Graded(answers, **options)), truth)


def fit(model):
    return iz.fit(model, "ml", draws=1, seed=1, cores=1, progress=False)


def covered(result, truth):
    table = iz.summary(result)
    for kind, value in truth.items():
        rows = table[table.index.str.startswith(kind)]
        if np.size(value) in (1, len(rows)):  # or else a category was never chosen
            value = np.broadcast_to(np.ravel(value), len(rows))
            hit, error = rows["lower"].le(value) & rows["upper"].ge(value), rows["estimate"] - value
            found = rows[["se"]].assign(kind=kind, name=rows.index, hit=hit, error=error)
            yield from found.to_dict("records")


def rejected(name, small, large):
    p_value = iz.compare({"small": small, "large": large}, "aic").loc["large", "p_value"]
    return {"kind": f"test of {name}", "name": name, "hit": p_value < 0.05}


def correlations(*values):
    matrix = np.zeros((3, 3))
    matrix[np.triu_indices(3, 1)] = values
    return matrix + matrix.T + np.eye(3)


BINARY = np.full(8, 1.3), np.linspace(-1.2, 1.2, 8)
GRADED = np.linspace(1, 2, 6), np.linspace(-0.5, 0.5, 6)[:, None] + [1.2, 0, -1.2]
STEEP = np.tile([0.8, 1.5, 3.5], 6), np.linspace(-0.5, 0.5, 18)[:, None] + [2, 0.7, -0.7, -2]
THREE = np.eye(3).repeat(4, axis=0) * np.tile([1.2, 1.6, 2, 2.4], 3)[:, None], [[1, -1]] * 12
DESIGNS = {
    "zones": lambda rng: clustered(rng, [30] * 12, 6, ("zone", "half"), *BINARY),
    "unequal": lambda rng: clustered(rng, [10, 90, 25, 45] * 3, 5, "school", *GRADED),
    "three": lambda rng: clustered(rng, [25] * 40, 3, "school", *BINARY),
    "diagnosis": diagnosis,
    "small": lambda rng: loadings(rng, 100, *STEEP),
    "binary": lambda rng: loadings(rng, 200, np.linspace(0.8, 3, 6), np.linspace(-1, 1, 6)),
    "factors": lambda rng: loadings(rng, 100, *THREE, correlations(0.2, 0.5, 0.8)),
    "dina": few_diagnosed,
}


def replicate(number, designs, **_):
    rngs = {name: np.random.default_rng([number, k]) for k, name in enumerate(DESIGNS)}
    return pd.DataFrame([{"design": d} | row for d in designs for row in DESIGNS[d](rngs[d])])


if __name__ == "__main__":
    rows = replications(replicate, __doc__, replications=400, designs=[*DESIGNS])
    keys = ["design", "kind"]
    each = rows.groupby([*keys, "name"], sort=False).agg(se=("se", "mean"), sd=("error", "std"))
    table = rows.groupby(keys, sort=False)["hit"].mean().mul(100).to_frame("percent")
    table["se / sd"] = (each["se"] / each["sd"]).groupby(keys, sort=False).mean()
    print(table.round(2))
