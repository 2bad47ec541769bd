"""Small data sets with several factors, and the parameters that made them."""

import warnings
from functools import cache

import numpy as np

import itemzoo as iz

NAN = np.nan
INTERCEPT = np.array([[1.5, 0, -1.5], [0.3, NAN, NAN], [1, NAN, -1], [1, -0.5, NAN]] * 2)
_MAIN = np.array([1.5, 1.2, -1.8, 1.3, 1.4, 2.5, 1.1, 1.6])
_HALVES, _PAIRS = np.repeat(np.eye(2), 4, axis=0), np.repeat(np.eye(4), 2, axis=0)
_SPECIFIC = np.array([1.0, 1.6, 1.2, 0.7, 1.5, 0.9, -1.3, 0])

# Slopes, the factors' correlation, and whether the zeros are declared.
STRUCTURES = {
    "exploratory": (_MAIN[:, None] * (_HALVES + 0.2 * _HALVES[::-1]), 0, False),
    "bifactor": (np.c_[_SPECIFIC[:, None] * _HALVES, _MAIN], 0, True),
    "correlated": (_MAIN[:, None] * _HALVES, 0.5, True),
    "three correlated": (_MAIN[:, None] * np.eye(3)[[0, 1, 2, 0, 1, 2, 0, 1]], 0.3, True),
    "four correlated": (_MAIN[:, None] * _PAIRS, 0.4, True),
}


@cache
def simulated(structure, persons=300):
    """A model of data with missing cells, unequal items and an unused category; and the truth."""
    slope, rho, declared = STRUCTURES[structure]
    correlation = rho + (1 - rho) * np.eye(slope.shape[1])
    frame = iz.Graded.simulate(
        slope, INTERCEPT, persons=persons, seed=1, factor_correlation=correlation
    )
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)
    factors = {f"f{k}": list(frame.columns[on != 0]) for k, on in enumerate(slope.T)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        data = iz.read_responses(frame, categories={"item3": range(4), "item7": range(4)})
        model = iz.Graded(data, factors if declared else slope.shape[1])
    truth = {"slope": slope * model.factors.free, "intercept": INTERCEPT}
    return model, truth | ({"factor_correlation": correlation} if rho else {})


def correlation_in(variables):
    return np.asarray(variables.get("factor_correlation", np.eye(variables["slope"].shape[-1])))


@cache
def binary(structure, parameters, persons=300, priors=None):
    """The same for the logistic models. "one" has a single factor."""
    slope, rho, declared = STRUCTURES.get(structure, (_MAIN[:, None], 0, False))
    slope = np.abs(slope) if parameters > 1 else (slope != 0) * np.linspace(1.2, 1.8, len(slope.T))
    ends = {"guessing": np.linspace(0.05, 0.3, 8), "ceiling": np.linspace(0.85, 0.98, 8)}
    truth = {"slope": slope, "intercept": INTERCEPT[:, 0] - 0.8}
    truth |= dict(list(ends.items())[: max(parameters - 2, 0)])
    truth |= {"factor_correlation": rho + (1 - rho) * np.eye(slope.shape[1])} if rho else {}
    frame = iz.Logistic.simulate(**truth, persons=persons, seed=1)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.05)
    factors = {f"f{k}": list(frame.columns[on != 0]) for k, on in enumerate(slope.T)}
    model = iz.Logistic(frame, factors if declared else slope.shape[1], parameters, priors=priors)
    return model, truth | {"slope": slope * model.factors.free}


def ability_scales():
    """The bundled ability items by kind."""
    items = list(iz.datasets.ability())
    return {items[k].partition(".")[0]: items[k : k + 4] for k in range(0, 16, 4)}


@cache
def grouped(n_factors=1, anchored=False, persons=450):
    """A DIF model of three groups in mixed rows, and its true values.

    Cells are missing, one person has none, "b" lacks the second item and "a", the reference, the
    third.
    """
    rng = np.random.default_rng(n_factors)
    loads = np.arange(9)[:, None] % n_factors == np.arange(n_factors)
    shape = (3, n_factors)[: 1 + (n_factors > 1)]
    truth = {
        "slope": loads * rng.uniform(1, 2, loads.shape),
        "intercept": rng.normal(0, 0.7, 9),
        "dif": np.r_[np.zeros((7, 3)), [[0, 1, 0], [0, -0.8, 1.2]]],
        "group_mean": np.outer([0, 0.6, -0.4], [1, 0.5][:n_factors]).reshape(shape),
        "group_sd": np.power.outer([1, 0.8, 1.25], [1, -1][:n_factors]).reshape(shape),
    }
    truth |= {"factor_correlation": 0.6 * np.eye(2) + 0.4} if n_factors > 1 else {}
    frame = iz.DIF.simulate(**truth, persons=persons, seed=rng).sample(frac=1, random_state=1)
    group = np.array(list("abc"))[frame.pop("group")]
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    frame.iloc[3] = frame.iloc[group == "b", 1] = frame.iloc[group == "a", 2] = np.nan
    factors = {f"F{k + 1}": list(frame.columns[own]) for k, own in enumerate(loads.T)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        anchors = ["item1", "item2", "item4"] if anchored else None
        return iz.DIF(frame, "a", group=group, factors=factors, anchors=anchors), truth


def incomplete(persons, items, share=0.7, seed=0):
    """A Rasch table with cells missing at random."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(-1, 1, persons), rng.uniform(-1, 1, items)
    return iz.Rasch.simulate(*truth, rng.random((persons, items)) < share, seed=rng)


def by_node(group, suffix=""):
    return np.concatenate([group[name + suffix] for name in ("ability", "difficulty")], axis=-1)


Q = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1]] * 2 + [[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1]])
SHARE = np.array([4, 2, 2, 2, 1, 2, 2, 5]) / 20


def mastery_data(rule="acdm", persons=1500, seed=0, q=Q):
    """Cells are missing, and one person has none."""
    rng = np.random.default_rng(seed)
    frame = iz.Diagnosis.simulate(q, (0.15, 0.85), SHARE, rule=rule, persons=persons, seed=rng)
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    frame.iloc[3] = np.nan
    return frame
