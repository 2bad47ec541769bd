"""Each type of item's formula written out plainly, and small tests of any mix of them."""

from functools import cache, partial
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy import stats
from scipy.special import expit, softmax

import itemzoo as iz


def probit(ability, slope, intercept):
    term = (intercept + slope * ability) / np.sqrt(2)
    return [pt.log(pt.erfc(term) / 2), pt.log(pt.erfc(-term) / 2)]


PROBIT = iz.ItemType("probit", probit, {"slope": 1, "intercept": 0})


def graded(predictor, intercept):
    at_least = [1, *(pt.sigmoid(predictor + cut) for cut in intercept), 0]
    return [pt.log(more - less) for more, less in pairwise(at_least)]


def partial_credit(predictor, intercept):
    logits = accumulate((predictor + step for step in intercept), initial=0 * predictor)
    found = pt.special.log_softmax(pt.stack(list(logits)), axis=0)
    return [found[k] for k in range(len(intercept) + 1)]


def three_parameter(predictor, intercept, floor):
    failing = -pt.softplus(floor) - pt.softplus(predictor + intercept)
    return [failing, pt.log1mexp(failing)]


_written = partial(iz.ItemType, linear_predictor=True)
CUSTOM = {
    "graded": _written("my graded", graded, {"intercept": [1, -1]}),
    "gpcm": _written("my gpcm", partial_credit, {"intercept": [0]}),
    "3pl": _written("my 3pl", three_parameter, {"intercept": 0, "floor": -1.5}),
    "probit": _written("my probit", partial(probit, slope=1), {"intercept": 0}),
}
MIXED = ["3pl", "gpcm", "nominal", "graded", "rsm", "4pl", "rsm", "1pl", "pcm"]
SHAPES = {"one": None, "correlated": [[0, 2, 4, 6, 8], [1, 3, 5, 7]]}
SHAPES["bifactor"] = [[0, 1, 2, 3], [4, 5, 6, 7, 8], range(9)]
SHAPES["overlapping"] = [[0, 1, 2, 3, 4], [2, 4, 5, 6, 7, 8]]


def plain_probabilities(kind, values, item, ability):
    """Categories x points for one item, from points x factors abilities."""
    term, intercept = ability @ values["slope"][item], np.atleast_1d(values["intercept"][item])
    has = np.append(True, ~np.isnan(intercept))
    if kind is PROBIT:
        return stats.norm.cdf([-intercept[0] - term, intercept[0] + term])
    if kind.endswith("pl"):
        low = values["guessing"][item] if kind in ("3pl", "4pl") else 0
        high = values["ceiling"][item] if kind == "4pl" else 1
        right = low + (high - low) * expit(intercept[0] + term)
        return np.array([1 - right, right])
    prob = np.zeros((len(has), len(term)))
    if kind == "graded":
        prob[has] = -np.diff(
            expit(np.r_[np.inf, intercept[has[1:]], -np.inf][:, None] + term), axis=0
        )
        return prob
    if kind == "nominal":
        logit, score = np.append(0, intercept), values["scoring"][item]
    else:
        logit, score = np.append(0, np.nancumsum(intercept)), np.arange(len(has))
    prob[has] = softmax(logit[has, None] + score[has, None] * term, axis=0)
    return prob


@cache
def example(types, shape="one", seed=0):
    """A model of unequal items with gaps, and a vector near its start."""
    rng = np.random.default_rng(seed)
    sizes = [
        2 if t is PROBIT or t.endswith("pl") else 4 - (j % 4 == 3) for j, t in enumerate(types)
    ]
    noisy = rng.normal(size=(200, 1)) + rng.normal(size=(200, len(types)))
    frame = pd.DataFrame((stats.norm.cdf(noisy / 1.4) * sizes).astype(int)).add_prefix("q")
    if sizes[1] > 2:
        frame["q1"] = frame["q1"].replace(1, 0)  # an empty middle category
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    data = iz.read_responses(frame, categories=dict(zip(frame, map(range, sizes), strict=True)))
    members = {f"f{k}": [f"q{j}" for j in own] for k, own in enumerate(SHAPES[shape] or ())}
    model = iz.ItemModel(data, list(types), members or 1)
    noise = rng.normal(0, 0.15, model.layout.size) * np.where(model.layout.has_ends, 0.02, 1)
    return model, model.starts()[0] + noise
