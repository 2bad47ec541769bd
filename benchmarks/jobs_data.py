"""The files of the jobs in `jobs.py`: data.csv, and for some the items' pattern in q.csv."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from designs import (
    booklets,
    chen_design,
    cho_design,
    gpcm_items,
    li_design,
    li_profiles,
    li_success,
    questionnaire,
    random_q,
)
from large_designs import at_random

import itemzoo as iz


def binary(rng, persons, n_items, **options):
    slope, intercept = rng.uniform(0.8, 2, n_items), rng.normal(size=n_items)
    return iz.Logistic.simulate(slope, intercept, persons=persons, seed=rng, **options)


def three_factors(rng, persons, guessing=0.0):
    truth = cho_design(rng)
    frame = iz.Logistic.simulate(**truth, guessing=guessing, persons=persons, seed=rng)
    return frame, truth["slope"] != 0


def survey(rng):
    about = pd.DataFrame(rng.normal(size=(30_000, 50))).add_prefix("x_")
    ability = about.to_numpy() @ rng.normal(0, 0.08, 50) + rng.normal(size=len(about))
    weight = rng.gamma(5, size=len(about))
    return (
        booklets(rng, ability).astype("Int8").join(about.round(4)).assign(w=weight / weight.mean())
    )


def diagnosis(rng, size):
    q = np.vstack([np.eye(size, dtype=int), random_q(size, rng, 30 - size)])
    profiles = li_profiles(2000, size, 0.25, rng)
    success = li_success(q, "gdina", 0.1, rng)
    return iz.Diagnosis.simulate(q, success, persons=profiles, seed=rng), q


DATA = {
    "small": lambda rng: iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]].dropna().astype(int),
    "test": lambda rng: binary(rng, 30_000, 50),
    "large_sample": lambda rng: binary(rng, 100_000, 50),
    "guessing": lambda rng: binary(rng, 5000, 40, guessing=0.2),
    "questionnaire": lambda rng: iz.Graded.simulate(*questionnaire(20, 1), persons=20_000, seed=1),
    "partial_credit": lambda rng: iz.PartialCredit.simulate(**gpcm_items(rng, 20_000, 20), seed=1),
    "three_factors": lambda rng: three_factors(rng, 1000),
    "three_factors_guessing": lambda rng: three_factors(rng, 2000, 0.2),
    "gvem": lambda rng: three_factors(rng, 1000),
    "survey": survey,
    "many_items": lambda rng: at_random(400, 1000, 1).table().loc[:, lambda t: t.std() > 0.15],
    "rasch": lambda rng: iz.Rasch.simulate(*chen_design("random"), seed=rng).astype("Int8"),
    "dif": lambda rng: iz.DIF.simulate(**li_design(2, "small"), persons=1000, seed=rng),
    "diagnosis_5": lambda rng: diagnosis(rng, 5),
    "diagnosis_10": lambda rng: diagnosis(rng, 10),
}

if __name__ == "__main__":
    job, folder = sys.argv[1:]
    made = DATA[job](np.random.default_rng(1))
    frame, q = made if isinstance(made, tuple) else (made, None)
    frame.to_csv(Path(folder, "data.csv"), index=False)
    if q is not None:
        pd.DataFrame(q.astype(int), frame.columns).add_prefix("F").to_csv(Path(folder, "q.csv"))
