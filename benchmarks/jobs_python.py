"""The jobs of `jobs.py` by itemzoo and by the Python peers. Each returns its log-likelihood."""

import json
import os
import sys
import time
import warnings

import numpy as np
import pandas as pd

CLOSE = 0.1  # in log-likelihood
FIT = {"seed": 1, "cores": 1}


def by_itemzoo(job):
    import itemzoo as iz

    about = {"covariates": [f"x_{number}" for number in range(50)], "weights": "w"}
    options = {"survey": about, "dif": {"group": "group"}, "many_items": {"transpose": False}}
    data = iz.read_responses("data.csv", **options.get(job, {}))
    models = {
        "small": lambda: iz.Graded(data),
        "guessing": lambda: iz.Logistic(data, parameters=3, priors="none"),
        "questionnaire": lambda: iz.Graded(data),
        "partial_credit": lambda: iz.PartialCredit(data),
        "three_factors": lambda: iz.Logistic(data, pattern()),
        "three_factors_guessing": lambda: iz.Logistic(data, pattern(), 3, priors="none"),
        "gvem": lambda: iz.Logistic(data, 3),
        "survey": lambda: iz.Logistic(data, population="."),
        "rasch": lambda: iz.Rasch(data),
        "dif": lambda: iz.DIF(data, anchors=list(data.items[:5])),
        "diagnosis_5": lambda: iz.Diagnosis(data, "q.csv"),
        "diagnosis_10": lambda: iz.Diagnosis(data, "q.csv"),
    }
    model = models.get(job, lambda: iz.Logistic(data))()
    result = iz.fit(model, {"gvem": "gvem", "rasch": "jml"}.get(job, "ml"), **FIT)
    if job == "survey":
        iz.plausible_values(result, 10, seed=1)
    elif job == "dif":
        iz.dif_table(result)
    elif job not in ("gvem", "rasch"):  # whose estimates hold the scores
        iz.score(result, plug_in=True, cores=1)
    if job in ("small", "test", "guessing", "questionnaire", "partial_credit"):
        assert len(iz.check(result).items)
    return result.estimate.attrs["bound" if job == "gvem" else "loglik"]


def pattern():
    return pd.read_csv("q.csv", index_col=0)


def by_theta_irt(job, nodes):
    import theta

    codes = pd.read_csv("data.csv").to_numpy(np.int8)
    found = theta.fit(codes, "2PL", n_points=nodes)
    found.score(codes)
    return float(found.loglik)


def by_girth(job, nodes):
    import girth

    girth.rasch_jml(pd.read_csv("data.csv").fillna(girth.INVALID_RESPONSE).to_numpy(int).T)


def by_pypi_mirt(job, nodes):
    import mirt
    from mirt.estimation.gvem import GVEMEstimator
    from mirt.models.cdm_advanced import fit_gdina
    from scipy.special import logsumexp

    y = pd.read_csv("data.csv").to_numpy(int)
    if job == "gvem":
        return GVEMEstimator().fit(mirt.TwoParameterLogistic(45, n_factors=3), y).log_likelihood
    if job == "dif":
        mirt.diagnostics.compute_dif(y[:, :-1], y[:, -1], anchors=range(5), scheme="add")
        return None
    if job == "three_factors":
        items = [",".join(map(str, 1 + np.flatnonzero(own))) for own in pattern().to_numpy().T]
        spec = "F1 = {}\nF2 = {}\nF3 = {}\nCOV = F1*F2, F1*F3, F2*F3".format(*items)
        result = mirt.fit_mirt(y, model="2PL", spec=spec, n_quadpts=nodes)
        mirt.fscores(result, y, n_quadpts=nodes)
        return result.log_likelihood
    model, share = fit_gdina(y, pattern().to_numpy())
    success = model.probability(model.attribute_patterns).clip(1e-10, 1 - 1e-10)
    by_profile = y @ np.log(success).T + (1 - y) @ np.log1p(-success).T
    return logsumexp(by_profile, b=share, axis=1).sum()


NODES = {"large_sample": (61, 101, 151), "three_factors": (21, 31)}


def main(program, job, folder, target):
    os.chdir(folder)
    warnings.simplefilter("ignore")
    started, is_ours = time.process_time(), program.startswith("itemzoo")
    run = (lambda job, nodes: by_itemzoo(job)) if is_ours else globals()[f"by_{program}"]

    def timed(nodes):
        start = time.process_time()
        return run(job, nodes), time.process_time() - start

    for nodes in [None] if is_ours else NODES.get(job, [None]):
        loglik, seconds = timed(nodes)
        if nodes and abs(loglik - float(target)) < CLOSE:
            break
    # The first pass also imports and loads. In a long one that hardly shows.
    repeats = 0 if program == "itemzoo_once" or seconds > 15 else 1 if seconds > 5 else 3
    again = [timed(nodes)[1] for _ in range(repeats)]
    found = {"loglik": loglik, "job": np.median(again or seconds), "process": started + seconds}
    print(json.dumps(found | {"setting": f", {nodes} nodes" if nodes else ""}))


if __name__ == "__main__":
    main(*sys.argv[1:])
