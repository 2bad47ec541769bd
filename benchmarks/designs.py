"""Item parameters that the benchmarks simulate from."""

from math import comb

import numpy as np

import itemzoo as iz
from itemzoo.comparisons.studies.simulation import truth_of
from itemzoo.comparisons.studies.specification import read


def study_truth(study, rng, **labels):
    """The true values of one replication of a study that ships, in the condition so labelled."""
    spec = read(study)
    return truth_of(spec, next(own for own in spec.conditions if own.labels == labels), rng)


def _items(study):
    return (np.array(read(study).truth[name]) for name in ("slope", "intercept"))


LIU_SLOPE, LIU_INTERCEPT = _items("liu-graded")
BIFACTOR_SLOPE, BIFACTOR_INTERCEPT = _items("liu-bifactor")


def questionnaire(n_items, seed):
    """Slopes and intercepts like those of a five-point personality scale."""
    rng = np.random.default_rng(seed)
    intercept = np.array([2.0, 0.7, -0.7, -2.0]) + rng.normal(0, 0.5, (n_items, 1))
    return rng.uniform(0.8, 2.5, n_items), intercept + rng.uniform(-0.3, 0.3, intercept.shape)


def liu_data(persons, seed, slope=LIU_SLOPE, intercept=LIU_INTERCEPT, **options):
    """Like Liu (2015, section 4.1), redraw until every category of every item was chosen."""
    rng = np.random.default_rng(seed)
    while True:
        data = iz.Graded.simulate(slope, intercept, persons=persons, seed=rng, **options)
        if (data.nunique() == intercept.shape[1] + 1).all():
            return data


# Liu (2015), Table 5.2: the fiducial medians of 22 items on anger, anxiety and depression. Each row
# holds the general slope, the specific slope and four intercepts.
_DISTRESS = np.array(
    [
        [1.70, 1.20, 0.28, -1.07, -3.31, -5.29],
        [2.10, 1.68, 1.74, -0.42, -4.02, -6.66],
        [2.25, 0.99, 1.15, -0.53, -3.94, -5.56],
        [1.92, 1.90, -0.42, -1.83, -4.26, -5.78],
        [2.27, 2.24, 0.67, -1.14, -3.89, -6.30],
        [1.59, 1.30, -0.33, -1.76, -3.86, -5.34],
        [2.29, 1.68, 0.05, -1.59, -3.91, -5.60],
        [1.65, 0.72, 0.48, -0.79, -3.12, -4.77],
        [1.78, 1.53, 0.53, -1.08, -4.20, -6.19],
        [2.12, 1.88, -0.38, -2.29, -5.07, -6.81],
        [2.45, 2.30, -0.67, -2.52, -5.60, -8.08],
        [1.90, 1.59, -1.02, -2.49, -4.57, -5.64],
        [1.51, 1.57, -0.42, -1.75, -4.00, -5.19],
        [1.97, 1.88, 0.38, -1.65, -4.34, -6.29],
        [4.33, 2.12, -1.54, -4.02, -8.28, -10.30],
        [2.47, -0.04, -0.98, -2.48, -4.50, -6.00],
        [3.56, -0.53, -1.67, -3.46, -5.81, -7.70],
        [2.39, 0.24, 0.28, -1.46, -4.33, -6.32],
        [2.85, -0.32, -1.36, -2.86, -5.05, -7.48],
        [2.08, 0.16, -1.45, -2.69, -4.53, -6.11],
        [4.10, 2.29, -1.42, -3.58, -7.76, -9.68],
        [2.93, 0.18, 0.45, -1.48, -4.93, -6.98],
    ]
)
DISTRESS_SLOPE, DISTRESS_INTERCEPT = np.zeros((22, 4)), _DISTRESS[:, 2:]
DISTRESS_SLOPE[:, 0] = _DISTRESS[:, 0]
DISTRESS_SLOPE[range(22), np.repeat([1, 2, 3], [6, 8, 8])] = _DISTRESS[:, 1]


def cho_slopes(rng, size, shares=(1,), n_items=45):
    """Slopes from U(1, 2), with these shares of the items on one factor, on two, and so on.

    The first items load on one factor each, in turn.
    """
    counts = np.diff(np.round(np.cumsum([0, *shares]) * n_items)).astype(int)
    place = np.concatenate([np.arange(count) for count in counts])
    width = np.repeat(np.arange(len(counts)) + 1, counts)
    loads = (np.arange(size) - place[:, None]) % size < width[:, None]
    return loads * rng.uniform(1, 2, loads.shape)


def cho_design(rng, structure="between", correlation="low"):
    """Cho (2020, section II.5.1) with three factors, as arguments of `Logistic.simulate`."""
    truth = study_truth("cho-2pl", rng, correlations=correlation, design=f"3 {structure}")
    return {name: values for name, values in truth.items() if name != "persons"}


def pattern_of(slope):
    """The `factors` that frees the slopes that are not zero, for simulated items."""
    return {
        f"F{number + 1}": [f"item{item + 1}" for item in np.flatnonzero(column)]
        for number, column in enumerate(slope.T)
    }


def fewest_effective(result, kinds=("ess_bulk", "ess_tail")):
    return iz.summary(result, ["slope", "intercept"])[list(kinds)].min().min()


# Li (2022), Table 4.1 and section 4.3.3: each focal group's effect, mean and standard deviation.
_LI_TWO = {"small": [-0.6, 0.6, -0.65, 0.7, 0.65], "large": [-1, 1.3, -0.9, 1.2, 1]}
_LI_MANY = {
    5: {
        "small": [-0.4, 0.4, -0.5, 0.4],
        "large": [-1.2, 1, -0.8, 1.1],
        "mean": [0.5, 1, 0.75, 1.2],
        "sd": [0.5, 0.7, 0.9, 1.1],
    },
    10: {
        "small": [-0.4, 0.4, -0.5, 0.5, 0.35, -0.55, -0.45, 0.45, 0.55],
        "large": [-1.2, 1, -0.8, 1.1, 0.7, -0.7, -1, -0.9, 1],
        "mean": [0.5, 0.6, 0.7, 0.8, 0.9, 1, 0.75, 0.85, 1.1],
        "sd": [0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 1.1],
    },
}


def li_design(groups, size):
    """With 2, 5 or 10 groups and small or large DIF, as arguments of `DIF.simulate`."""
    dif = np.zeros((25 if groups == 2 else 15, groups))
    if groups == 2:
        dif[15:, 1], focal = _LI_TWO[size] * 2, {"mean": [0.5], "sd": [1]}
    else:
        focal = _LI_MANY[groups]
        dif[12:, 1:] = focal[size]
    return {
        "slope": np.resize([1.3, 1.4, 1.5, 1.7, 1.6], len(dif)),
        "intercept": np.resize([0.8, 0.2, -0.4, -1, 1], len(dif)),
        "dif": dif,
        "group_mean": np.array([0, *focal["mean"]]),
        "group_sd": np.array([1, *focal["sd"]]),
    }


def chen_design(name):
    """Abilities, difficulties and observed cells: those of Chen et al. (2023), or two forms."""
    study, layout = {"random": ("", "random"), "setting 2": ("-2", "blocks")}.get(
        name, ("", "blocks")
    )
    truth = study_truth(f"chen-rasch{study}", None, observed=layout)
    ability, difficulty, observed = (truth[own] for own in ("ability", "difficulty", "observed"))
    if name == "forms":
        ability, difficulty = ability + np.repeat([0, 0.5], 2500), difficulty[:195]
        observed = np.repeat([np.arange(195) < 100, np.arange(195) >= 95], 2500, axis=0)
    return ability - ability.mean(), difficulty, observed


def banded_q(size):
    """Li (2022), equation 2.18."""
    one, above = np.eye(size, dtype=int), np.eye(size, k=1, dtype=int)
    return np.vstack([one, one + above, one + above + above.T])


def random_q(size, rng, n_items=None):
    """Li (2022), appendix A.1.1: rows drawn evenly from all with one to three attributes."""
    ways = np.array([comb(size, count) for count in (1, 2, 3)])
    while True:
        counts = rng.choice([1, 2, 3], n_items or 3 * size, p=ways / ways.sum())
        q = np.array([rng.permutation(size) < count for count in counts], dtype=int)
        if q.any(axis=0).all():
            return q


def li_success(q, rule, noise, rng):
    """From `noise` with no attribute to 1 - `noise` with all, by equal effects."""
    success = np.full((len(q), 2 ** q.sum(axis=1).max()), np.nan)
    for row, size in zip(success, q.sum(axis=1), strict=True):
        has = np.array([pattern.bit_count() for pattern in range(2**size)])
        own = rng.choice(["dina", "acdm", "dino"], p=[0.35, 0.35, 0.3]) if rule == "mixed" else rule
        rises = {"dina": has == size, "dino": has > 0, "acdm": has, "gdina": 2**has - 1}[own]
        row[: 2**size] = noise + (1 - 2 * noise) * rises / rises[-1]
    return success


def li_profiles(persons, size, correlation, rng):
    """Equally correlated normal variables, cut from -0.5 to 0.5."""
    common, own = rng.normal(size=(persons, 1)), rng.normal(size=(persons, size))
    latent = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
    return (latent > np.linspace(-0.5, 0.5, size)).astype(int)


def booklets(rng, ability, n_items=150, length=30):
    """Responses to a run of the items, in ten booklets that wrap round."""
    slope = rng.uniform(0.8, 2, n_items)
    frame = iz.Logistic.simulate(slope, slope * rng.normal(size=n_items), ability=ability, seed=rng)
    first = rng.integers(10, size=(len(ability), 1)).astype(np.int16) * (n_items // 10)
    given = (np.arange(n_items, dtype=np.int16) - first) % n_items < length
    return frame.astype(np.float32).where(given).add_prefix("i_")


def gpcm_items(rng, persons, n_items):
    """Five-category partial-credit items, as arguments of `PartialCredit.simulate`."""
    intercept = rng.normal(0, 0.6, (n_items, 1)) + rng.normal([1, 0.3, -0.3, -1], 0.4, (n_items, 4))
    return {"slope": rng.uniform(0.6, 1.6, n_items), "intercept": intercept, "persons": persons}
