"""Slow, plain versions of what itemzoo computes. They share no code with it."""

from itertools import combinations, product

import numpy as np
from scipy.special import entr, expit, log_expit, logsumexp, xlogy
from scipy.stats import multivariate_normal, norm

ASYMPTOTES = {"guessing": 0.0, "ceiling": 1.0}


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
    """An item's distinct vertices as rows of (intercepts, slopes), from every set of constraints.

    The constraints are equations 2.7 and 3.8 of Liu (2015), with the phantom categories.
    """
    top, ability = max(codes), np.reshape(ability, (len(codes), -1))
    size = top + ability.shape[1]
    cut, slopes = np.eye(size)[:top], np.eye(size)[top:]
    rows = [(face, bound) for face in (*slopes, *-slopes, cut[0], -cut[-1])]
    rows += [(cut[k + 1] - cut[k], 0) for k in range(top - 1)]
    for code, a, term in zip(codes, variate, ability @ slopes, strict=True):
        rows.append((-cut[code - 1] - term, -a) if code else (-term, bound - a))
        rows.append((cut[code] + term, a) if code < top else (term, a + bound))
    normal, limit = (np.array(side, float) for side in zip(*rows, strict=True))
    sets = np.array(list(combinations(range(len(rows)), size)))
    sets = sets[np.abs(np.linalg.det(normal[sets])) > 1e-11]
    points = np.linalg.solve(normal[sets], limit[sets][..., None])[..., 0]
    points = points[(points @ normal.T <= limit + 1e-9).all(axis=1)]
    repeats = np.tril(np.abs(points[:, None] - points).max(axis=-1, initial=0) < 1e-8, -1)
    return points[~repeats.any(axis=1)]


def _not_empty(codes, variate, ability, bound):
    """Eliminate the intercepts and then the slopes, by Fourier and Motzkin. One row a trial."""
    zero, origin = np.zeros(len(variate)), np.zeros_like(ability[:, 0])
    lines = [(-1, zero - bound, origin), (max(codes) + 1, zero + bound, origin)]
    lines += [(code, -variate[:, i], ability[:, i]) for i, code in enumerate(codes)]
    # Each row is (normal, limit): normal . slopes <= limit.
    faces = np.eye(origin.shape[1])
    rows = [np.c_[origin + face, zero + bound] for face in (*faces, *-faces)]
    for (code, a, z), (other_code, other_a, other_z) in product(lines, lines):
        if other_code == code + 1:
            rows.append(np.c_[z - other_z, other_a - a])
    rows = np.stack(rows, axis=1)
    while rows.shape[-1] > 2:
        one, other = (rows[:, side] for side in np.triu_indices(rows.shape[1], 1))
        opposed = one[..., :1] * other[..., :1] < 0
        joined = opposed * (one * np.abs(other[..., :1]) + other * np.abs(one[..., :1]))
        rows = np.concatenate([joined, rows * (rows[..., :1] == 0)], axis=1)[..., 1:]
    normal, limit = rows[..., 0], rows[..., 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        low = np.where(normal < 0, limit / normal, -np.inf).max(axis=1)
        return low < np.where(normal > 0, limit / normal, np.inf).min(axis=1)


def fiducial_by_rejection(codes, bound, n_draws, rng, free=None, correlated=False):
    """Draws of slope and intercept, straight from the definition: Liu (2015), equation 2.5.

    Two `correlated` factors each point in a random direction, and their correlation comes third.
    """
    n_persons, n_items = codes.shape
    free = np.ones((n_items, 1), bool) if free is None else free
    seen = [np.flatnonzero(column >= 0) for column in codes.T]
    slope = np.zeros((n_draws, *free.shape))
    intercept = np.full((n_draws, n_items, codes.max()), np.nan)
    done, correlation = 0, np.empty(n_draws)
    while done < n_draws:
        z = rng.normal(size=(10_000, n_persons, free.shape[1]))
        angle = rng.uniform(0, 2 * np.pi, (10_000, 2)) if correlated else np.zeros((10_000, 2))
        if correlated:
            z = z @ np.stack([np.cos(angle), np.sin(angle)], axis=1)
        a = rng.logistic(size=(n_items, 10_000, n_persons))
        for item, who in enumerate(seen):
            keep = _not_empty(codes[who, item], a[item][:, who], z[:, who][..., free[item]], bound)
            z, a, angle = z[keep], a[:, keep], angle[keep]
        for trial in range(min(len(z), n_draws - done)):
            for item, who in enumerate(seen):
                own = z[trial, who][:, free[item]]
                vertices = polytope_vertices(codes[who, item], a[item, trial, who], own, bound)
                cuts, slope[done, item, free[item]] = np.split(
                    rng.choice(vertices), [-own.shape[1]]
                )
                intercept[done, item, : len(cuts)] = cuts
            correlation[done] = np.cos(angle[trial, 0] - angle[trial, 1])
            done += 1
    return (slope, intercept, correlation) if correlated else (slope, intercept)


def category_probabilities(slope, intercept, ability):
    """Items x categories x points, at abilities that are points x factors."""
    above = np.fmax.accumulate(np.asarray(intercept, float)[:, ::-1], axis=1)[:, ::-1]
    at_least = expit(np.nan_to_num(above, nan=-np.inf)[..., None] + (slope @ ability.T)[:, None])
    return -np.diff(at_least, prepend=1, append=0, axis=1)


def normal_grid(correlation, nodes=41, reach=6.0):
    """Points x factors, and weights."""
    even = np.array(list(product(np.linspace(-reach, reach, nodes), repeat=len(correlation))))
    weight = np.exp(-(even**2).sum(axis=1) / 2)
    return even @ np.linalg.cholesky(correlation).T, weight / weight.sum()


def joint_on_grid(codes, slope, intercept, ability, weight):
    """Persons x points: the probability of the responses and the point."""
    prob = category_probabilities(slope, intercept, ability)
    return np.array([weight * prob[row >= 0, row[row >= 0]].prod(axis=0) for row in codes])


def logistic_joint(codes, variables, ability, weight):
    """As `joint_on_grid`, for binary items with any asymptotes; variables may be batches."""
    guessing, ceiling = (
        np.asarray(variables.get(name, end))[..., None] for name, end in ASYMPTOTES.items()
    )
    logit = variables["slope"] @ ability.T + variables["intercept"][..., None]
    right = guessing + (ceiling - guessing) * expit(logit)
    return weight * np.exp((codes == 1) @ np.log(right) + (codes == 0) @ np.log1p(-right))


def logistic_loglik(codes, variables, nodes=61, reach=7.0):
    correlation = variables.get("factor_correlation", np.eye(variables["slope"].shape[-1]))
    grid = normal_grid(correlation, nodes, reach)
    return np.log(logistic_joint(codes, variables, *grid).sum(axis=-1))


def gvem_cycle(codes, variables, mean, covariance, free, beta=(1, 1), precision=0):
    """The bound, entropies included, and one cycle of Cho (2020, II.3, II.4, III.3 and IV.2).

    Returns the bound, then q's means and covariances and the variables after their updates.
    """
    a, b, seen, y = variables["slope"], variables["intercept"], codes >= 0, codes == 1
    c, d = (variables.get(name, end) for name, end in ASYMPTOTES.items())
    sigma = variables.get("factor_correlation", np.eye(a.shape[1]))
    second = covariance + mean[:, None] * mean[..., None]
    m = mean @ a.T + b
    xi = np.sqrt(m**2 + np.einsum("jk,ikl,jl->ij", a, covariance, a))
    eta, base = (expit(xi) - 0.5) / (2 * xi), np.log(expit(xi)) - xi / 2
    if "ceiling" in variables:
        able, unable = np.where(y, d, 1 - d), np.where(y, c, 1 - c)
        s = expit(m + np.log(able / unable))
        cell = base + (s - 0.5) * m + xlogy(s, able) + xlogy(1 - s, unable)
        times, target = 1.0 * seen, s - 0.5
    else:
        s = np.where(y, 1 / (1 + c / ((1 - c) * expit(xi) * np.exp((m - xi) / 2))), 1)
        cell = s * (base + (y - 0.5) * m + np.log(1 - c)) + xlogy(1 - s, c)
        times, target = s * seen, y - 0.5
    divergence = np.einsum("kl,ikl->i", np.linalg.inv(sigma), second) - len(sigma)
    divergence -= np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(sigma)[1]
    bound = (seen * (cell + entr(s) + entr(1 - s))).sum() - divergence.sum() / 2

    bend = 2 * eta * times
    spread = np.linalg.inv(np.linalg.inv(sigma) + np.einsum("ij,jk,jl->ikl", bend, a, a))
    pull, slope = times * target - bend * b, np.zeros_like(a)
    for j, own in enumerate(free):
        square = np.einsum("i,ikl->kl", bend[:, j], second)[np.ix_(own, own)]
        slope[j, own] = np.linalg.solve(square, pull[:, j] @ mean[:, own])
    intercept = (times * target - bend * (m - b)).sum(axis=0) / (bend.sum(axis=0) + precision)
    lucky, unsure = (
        (seen * y * (1 - s)).sum(axis=0),
        seen * (1 - s if "ceiling" in variables else 1),
    )
    new = {
        "slope": slope,
        "intercept": intercept,
        "guessing": (lucky + beta[0] - 1) / (unsure.sum(axis=0) + sum(beta) - 2),
        "ceiling": ((y * s).sum(axis=0) + beta[1] - 1) / ((seen * s).sum(axis=0) + sum(beta) - 2),
        "factor_correlation": second.mean(axis=0),
    }
    return bound, np.einsum("ikl,il->ik", spread, pull @ a), spread, new


def mean_and_error(values, batches=40):
    """The mean of a chain and its Monte Carlo standard error, by batch means."""
    means = np.asarray(values, float).reshape(batches, -1).mean(axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(batches)


def check_derivatives(likelihood, vector, rule, atol):
    """The gradient and the observed information against central differences."""
    at, steps = likelihood.evaluate(vector, rule), 1e-5 * np.eye(len(vector))
    pairs = [[likelihood.evaluate(vector + sign * s, rule) for sign in (1, -1)] for s in steps]
    slopes = [(up.loglik - down.loglik) / 2e-5 for up, down in pairs]
    bends = [(down.gradient - up.gradient) / 2e-5 for up, down in pairs]
    np.testing.assert_allclose(at.gradient, slopes, atol=atol)
    np.testing.assert_allclose(likelihood.observed_information(vector, rule, at), bends, atol=atol)


def dif_posterior(codes, group, variables, nodes=161):
    """On a grid of the common abilities: its points, and each person's log joint density there."""
    slope, dif = variables["slope"], np.nan_to_num(variables["dif"])
    mean, sd = (variables[name].reshape(dif.shape[1], -1) for name in ("group_mean", "group_sd"))
    size = slope.shape[1]
    axis = np.linspace(-1, 1, nodes) * (14 if size == 1 else 8)
    grid, joint = np.array(list(product(axis, repeat=size))), np.empty((len(codes), nodes**size))
    for g in range(dif.shape[1]):
        covariance = variables.get("factor_correlation", np.eye(size)) * np.outer(sd[g], sd[g])
        prior = multivariate_normal(mean[g], covariance).logpdf(grid) + size * np.log(
            axis[1] - axis[0]
        )
        logit, own = grid @ slope.T + variables["intercept"] + dif[:, g], codes[group == g]
        joint[group == g] = (
            prior + (own == 1) @ log_expit(logit).T + (own == 0) @ log_expit(-logit).T
        )
    return grid, joint


def dif_loglik(codes, group, variables, nodes=161):
    return logsumexp(dif_posterior(codes, group, variables, nodes)[1], axis=1)


def rasch_design(y):
    """The observed cells of a table with NaN, as a logistic regression."""
    person, item = np.nonzero(~np.isnan(y))
    return np.hstack([np.eye(len(y))[person], -np.eye(y.shape[1])[item]]), y[person, item]


def rasch_covariance(y, values):
    """The inverse information under the constraint, from the bordered matrix."""
    design, _ = rasch_design(y)
    p, border = expit(design @ values), 1.0 * (np.arange(len(values)) < len(y))
    information = design.T * p * (1 - p) @ design
    return np.linalg.inv(np.block([[information, border[:, None]], [border, 0]]))[:-1, :-1]


def projected_gradient(y, iterations):
    """Algorithm 1 of Chen et al. (2023)."""
    theta, beta = np.zeros(len(y)), np.zeros(y.shape[1])
    for _ in range(iterations):
        residual = np.nan_to_num(y - expit(theta[:, None] - beta))
        theta, beta = theta + residual.sum(1) * 3 / len(beta), beta - residual.sum(0) * 3 / len(y)
        theta -= theta.mean()
    return np.append(theta, beta)


def diagnosis_joint(codes, q, success, share):
    """Persons x profiles, with each pattern found from the labels' own definition."""
    q, joint = np.asarray(q), np.empty((len(codes), len(share)))
    for profile in range(len(share)):
        has = np.array([profile >> k & 1 for k in range(q.shape[1])])
        at = [int("".join(map(str, has[row == 1][::-1])), 2) for row in q]
        p = np.asarray(success)[np.arange(len(q)), at]
        joint[:, profile] = np.where(codes == 1, p, np.where(codes == 0, 1 - p, 1)).prod(axis=1)
    return joint * np.asarray(share)


def diagnosis_loglik(codes, q, variables):
    joint = diagnosis_joint(codes, q, variables["success"], variables["profile_probability"])
    return np.log(joint.sum(axis=1))


def ordinal_bound(codes, variables, is_softmax, mean, covariance):
    """Each person's variational bound with graded and partial-credit items, on 40 nodes."""
    sigma = variables.get("factor_correlation", np.eye(mean.shape[1]))
    second = covariance + mean[:, None] * mean[..., None]
    bound = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(sigma)[1] + len(sigma)
    bound = (bound - np.trace(np.linalg.solve(sigma, second), axis1=1, axis2=2)) / 2
    node, weight = np.polynomial.hermite_e.hermegauss(40)
    items = zip(codes.T, variables["slope"], variables["intercept"], is_softmax, strict=True)
    for y, slope, intercept, softmax in items:
        term = (mean @ slope)[:, None] + np.sqrt(covariance @ slope @ slope)[:, None] * node
        used = np.unique(y[y >= 0])
        if softmax:
            logit = np.append(0, intercept[used[1:] - 1].cumsum()) + term[..., None] * used
            prob = np.exp(logit) / np.exp(logit).sum(axis=-1, keepdims=True)
        else:
            prob = -np.diff(expit(term[..., None] + intercept[used[1:] - 1]), prepend=1, append=0)
        own = prob[np.arange(len(y)), :, np.searchsorted(used, y)]
        bound += (y >= 0) * (np.log(own) @ weight) / weight.sum()
    return bound
