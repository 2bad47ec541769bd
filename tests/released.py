"""The first release's estimates, errors and log-likelihoods, for each model and method.

Run as a script with that release installed, this writes them to `released.npz`.
"""

import warnings
from pathlib import Path

import numpy as np
import pairs
from structures import binary, grouped, simulated

import itemzoo as iz

FILE = Path(__file__).with_suffix(".npz")
MODELS = ["graded", "logistic", "dif", "rasch", "diagnosis", "private-table"]
NEWER_PAIRS = ["dif lasso", "graded gvem", "logistic fiducial", "logistic polytope", "rasch cml"]
NEWER_PAIRS += ["dif robust"]
STRUCTURES = {
    "graded exploratory": (simulated, "exploratory"),
    "graded bifactor": (simulated, "bifactor"),
    "graded correlated": (simulated, "correlated"),
    "1pl": (binary, "one", 1),
    "4pl": (binary, "one", 4),
    "correlated 1pl": (binary, "correlated", 1),
    "correlated 3pl": (binary, "correlated", 3),
    "three groups": (grouped,),
    "three groups and two factors": (grouped, 2, True),
}


def fit_of(name):
    declare, *arguments = STRUCTURES[name]
    model = declare(*arguments)[0]
    return iz.fit(model, "ml" if "ml" in model.methods else "ml1", seed=1, draws=100, cores=1)


def numbers(result):
    """A dict of arrays. For a sampler, each has the Monte Carlo errors of its values below them."""
    table, found = iz.summary(result), {}
    if "estimate" not in result:
        # A median's error is 1.25 times a mean's, and a standard deviation's less than that.
        error = 1.25 * table["se"] / np.sqrt(table[["ess_bulk", "ess_tail"]].min(axis=1))
        found["estimates"] = np.array([table["estimate"], error])
        if "log_likelihood" in result:
            by_draw = result.log_likelihood["response"].values.sum(axis=-1)
            error = by_draw.std() / np.sqrt(table["ess_bulk"].min())
            found["log_likelihood"] = np.array([[by_draw.mean()], [error]])
        return found
    found["summary"] = table[["estimate", "se"]]
    found["loglik"] = [result.estimate.attrs[name] for name in ("loglik", "n_parameters")]
    found["covariance"] = np.diag(result.estimate.get("covariance", np.eye(1)))
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}


def assert_unchanged(name, result):
    found = numbers(result)
    with np.load(FILE) as stored:
        before = {
            key.partition("/")[2]: stored[key] for key in stored if key.startswith(f"{name}/")
        }
    assert before
    for part, old in before.items():
        if "estimate" in result:
            np.testing.assert_allclose(found[part], old, 1e-4, 1e-4, err_msg=f"{name}: {part}")
        else:
            (new, error), (old, old_error) = found[part], old
            assert not (np.abs(new - old) > 4.5 * np.hypot(error, old_error)).any(), (name, part)
            assert (np.isnan(new) == np.isnan(old)).all()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fits = {f"{name} {m}": fit for name in MODELS for m, fit in pairs.fits(name).items()}
    fits |= {name: fit_of(name) for name in STRUCTURES}
    arrays = {f"{n}/{part}": a for n, fit in fits.items() for part, a in numbers(fit).items()}
    np.savez_compressed(FILE, **arrays)
