"""Slow, plain versions of what itemzoo computes. They share no code with it."""

from itertools import combinations

import numpy as np
from scipy.special import expit, logsumexp
from scipy.stats import norm


def person_loglik(codes, slope, intercept, nodes=801, reach=9.0):
    """The graded model's marginal log-likelihood; parameters may have leading dimensions."""
    slope, intercept = np.asarray(slope, float), np.asarray(intercept, float)
    z = np.linspace(-reach, reach, nodes)
    log_weight = norm.logpdf(z) - logsumexp(norm.logpdf(z))
    columns = []
    for row in codes:
        total = log_weight + np.zeros((*slope.shape[:-1], 1))
        for item, code in enumerate(row):
            if code >= 0:
                cuts, term = intercept[..., item, :], slope[..., item, None] * z
                upper = np.fmin.reduce(cuts[..., :code], axis=-1, initial=np.inf)[..., None]
                lower = np.fmax.reduce(cuts[..., code:], axis=-1, initial=-np.inf)[..., None]
                with np.errstate(divide="ignore"):
                    total = total + np.log(expit(upper + term) - expit(lower + term))
        columns.append(logsumexp(total, axis=-1))
    return np.stack(columns, axis=-1)


def polytope_vertices(codes, variate, ability, bound):
    """An item's distinct vertices as rows of (intercepts, slope), from every set of constraints.

    The constraints are equations 2.7 and 3.8 of Liu (2015), with the phantom categories.
    """
    top = max(codes)
    cut, slope = np.eye(top + 1)[:top], np.eye(top + 1)[top]
    rows = [(slope, bound), (-slope, bound), (cut[0], bound), (-cut[-1], bound)]
    rows += [(cut[k + 1] - cut[k], 0) for k in range(top - 1)]
    for code, a, z in zip(codes, variate, ability, strict=True):
        rows.append((-cut[code - 1] - z * slope, -a) if code else (-z * slope, bound - a))
        rows.append((cut[code] + z * slope, a) if code < top else (z * slope, a + bound))
    normal, limit = (np.array(side, float) for side in zip(*rows, strict=True))
    sets = np.array(list(combinations(range(len(rows)), top + 1)))
    sets = sets[np.abs(np.linalg.det(normal[sets])) > 1e-11]
    points = np.linalg.solve(normal[sets], limit[sets][..., None])[..., 0]
    points = points[(points @ normal.T <= limit + 1e-9).all(axis=1)]
    repeats = np.tril(np.abs(points[:, None] - points).max(axis=-1, initial=0) < 1e-8, -1)
    return points[~repeats.any(axis=1)]


def _not_empty(codes, variate, ability, bound):
    """Eliminate the intercepts: what is left are bounds on the slope. One row a trial."""
    zero = np.zeros(len(variate))
    lines = [(-1, zero - bound, zero), (max(codes) + 1, zero + bound, zero)]
    lines += [(code, -variate[:, i], ability[:, i]) for i, code in enumerate(codes)]
    low, high = zero - bound, zero + bound
    for code, a, z in lines:
        for other_code, other_a, other_z in lines:
            if other_code == code + 1:  # a + slope * z <= other_a + slope * other_z
                crossing = (a - other_a) / (other_z - z)
                low = np.where(other_z > z, np.maximum(low, crossing), low)
                high = np.where(other_z < z, np.minimum(high, crossing), high)
    return low < high


def fiducial_by_rejection(codes, bound, n_draws, rng):
    """Draws of slope and intercept, straight from the definition: Liu (2015), equation 2.5."""
    n_persons, n_items = codes.shape
    seen = [np.flatnonzero(column >= 0) for column in codes.T]
    slope = np.empty((n_draws, n_items))
    intercept = np.full((n_draws, n_items, codes.max()), np.nan)
    done = 0
    while done < n_draws:
        z, a = (
            rng.normal(size=(100_000, n_persons)),
            rng.logistic(size=(n_items, 100_000, n_persons)),
        )
        for item, who in enumerate(seen):
            keep = _not_empty(codes[who, item], a[item][:, who], z[:, who], bound)
            z, a = z[keep], a[:, keep]
        for trial in range(min(len(z), n_draws - done)):
            for item, who in enumerate(seen):
                vertices = polytope_vertices(
                    codes[who, item], a[item, trial, who], z[trial, who], bound
                )
                *cuts, slope[done, item] = rng.choice(vertices)
                intercept[done, item, : len(cuts)] = cuts
            done += 1
    return slope, intercept


def mean_and_error(values, batches=40):
    """The mean of a chain and its Monte Carlo standard error, by batch means."""
    means = np.asarray(values, float).reshape(batches, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(batches)
