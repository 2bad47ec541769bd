"""The coverage of coefficients when covariates are missing at random.

python benchmarks/missing_covariates.py [REPLICATIONS] [DESIGN ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import itemzoo as iz


def covariates(rng, persons):
    """Return x and z, which correlate 0.7, and a residual of ability."""
    z, other, residual = rng.normal(size=(3, persons))
    return pd.Series(0.7 * z + 0.51**0.5 * other), pd.Series(z), residual


def binary(rng, ability, items):
    slope, intercept = np.resize([1.0, 1.4, 1.8], items), np.linspace(-1.5, 1.5, items)
    return iz.Logistic.simulate(slope, intercept, ability=np.asarray(ability), seed=rng)


def gaps(rng, cause, share=0.3):
    """Mark about that share of the persons, with odds that rise by e for each SD of `cause`."""
    standard = (cause - cause.mean()) / cause.std()
    return rng.random(len(cause)) < expit(1.2 * np.log(share / (1 - share)) + standard)


def by_covariate(rng, persons=2000, share=0.3, effect=0.5):
    x, z, residual = covariates(rng, persons)
    frame = binary(rng, effect * x + residual, 15).assign(x=x.mask(gaps(rng, z, share)), z=z)
    return iz.Logistic(frame, population="x + z"), [effect, 0]


def mostly_missing(rng, persons=1000):
    return by_covariate(rng, persons, share=0.6, effect=1)


def by_score(rng, persons=1000):
    x, z, residual = covariates(rng, persons)
    ability = (0.8 * x - 0.3 * z + residual).to_numpy()
    frame = iz.Graded.simulate([1.2, 1.8] * 4, [[1.5, 0, -1.5]] * 8, ability=ability, seed=rng)
    frame = frame.assign(x=x.mask(gaps(rng, -frame.sum(axis=1))), z=z)
    return iz.Graded(frame, population="x + z"), [0.8, -0.3]


def levels(rng, persons=1500):
    """Three levels, and a number, both with gaps; two groups; and weights."""
    (x, z, residual), is_b = covariates(rng, persons), rng.random(persons) < 0.4
    level = np.digitize(z + 0.5 * is_b + rng.normal(size=persons), [-0.5, 0.8])
    ability = np.array([0, 0.4, 0.8])[level] + 0.4 * x + 0.3 * is_b + residual * (1 + 0.2 * is_b)
    frame = binary(rng, ability - 0.5, 12)
    frame = frame.assign(
        books=pd.Series(np.array(["few", "more", "most"])[level]).mask(gaps(rng, z)),
        x=x.mask(gaps(rng, -frame.sum(axis=1), 0.2)),
        z=z,
        group=np.where(is_b, "b", "a"),
        w=rng.uniform(0.5, 2, persons),
    )
    data = iz.read_responses(frame, group="group", covariates=["books", "x", "z"], weights="w")
    return iz.Logistic(data, population="group + books + x + z"), [0.4, 0.8, 0.4, 0]


def products(rng, persons=1000):
    x, z, residual = covariates(rng, persons)
    frame = binary(rng, 0.5 * x + 0.15 * x**2 - 0.2 * x * z + residual, 20)
    frame = frame.assign(x=x.mask(gaps(rng, z)), z=z)
    return iz.Logistic(frame, population="x * z + I(x**2)"), [0.5, 0, 0.15, -0.2]


def two_factors(rng, persons=600):
    x, z, _ = covariates(rng, persons)
    ability = np.outer(x, [0.6, 0.3]) + np.outer(z, [0, 0.3])
    ability += rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], persons)
    slope = 1.5 * np.eye(2).repeat(6, axis=0)
    frame = iz.Logistic.simulate(slope, np.linspace(-1, 1, 12), ability=ability, seed=rng)
    factors = {"A": list(frame)[:6], "B": list(frame)[6:]}
    frame = frame.assign(x=x.mask(gaps(rng, -frame[factors["A"]].sum(axis=1))), z=z)
    return iz.Logistic(frame, factors, population="x + z"), [0.6, 0.3, 0, 0.3]


_ALL = by_covariate, by_score, levels, products, mostly_missing, two_factors
DESIGNS = {design.__name__: design for design in _ALL}


def coverage(design, replications):
    tables = []
    for seed in range(replications):
        model, true = design(np.random.default_rng(seed))
        table = iz.summary(iz.fit(model, seed=seed, draws=1, cores=1), "coefficient")
        covers = (table["lower"] < true) & (true < table["upper"])
        tables.append(table.assign(error=table["estimate"] - true, covers=covers))
    rows = pd.concat(tables).groupby(level=0, sort=False)
    found = {"bias": rows["error"].mean(), "coverage": rows["covers"].mean()}
    return pd.DataFrame(found | {"se / spread": rows["se"].mean() / rows["error"].std()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    for name in sys.argv[2:] or DESIGNS:
        table = coverage(DESIGNS[name], int(sys.argv[1]) if sys.argv[1:] else 400)
        print(name, table.round(3), sep="\n", flush=True)
