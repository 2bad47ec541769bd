"""DIF under a survey's design: the tests' level, and the coverage of the gap between groups.

Thirty schools each find some items easier, and weights depend on ability. Run as
``python benchmarks/dif_surveys.py [replications]``.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import itemzoo as iz

ITEMS, SCHOOLS, GAP = [f"q{j}" for j in range(12)], 30, 0.5


def replicate(number, rng):
    school = np.arange(SCHOOLS).repeat(70)
    focal = rng.random(len(school)) < np.where(school % 2, 0.2, 0.8)
    ability = GAP * focal + rng.normal(0, 0.3, SCHOOLS)[school] + rng.normal(0, 0.954, len(school))
    logit = 1.5 * ability[:, None] + rng.normal(0, 0.3, (SCHOOLS, 12))[school]
    logit += np.linspace(-1, 1, 12) + np.outer(focal, np.arange(12) == 11)
    frame = pd.DataFrame(1 * (rng.random(logit.shape) < expit(logit)), columns=ITEMS)
    weight = np.where(ability > 0, 2.0, 1.0)
    frame = frame.assign(group=1 * focal, school=school, w=weight)
    frame, rows = frame[rng.random(len(frame)) < 1 / weight], []
    survey = {"weights": "w", "frequency": False, "jackknife": "school"}
    data = iz.read_responses(frame, items=ITEMS, group="group", **survey)
    for name, anchors in (("ml", ITEMS[:3]), ("robust", None)):
        result = iz.fit(iz.DIF(data, 0, anchors=anchors), seed=number, draws=200, cores=1)
        table, gap = iz.dif_table(result), iz.group_means(result, seed=number).loc[1]
        mean = iz.summary(result, "group_mean").iloc[0]
        rows.append(
            {
                "fit": name,
                "rejects a fair item": (table["p_value"][3:11] < 0.05).mean(),
                "covers the effect": table["lower"].iloc[11] < 1 < table["upper"].iloc[11],
                "covers the mean": mean["lower"] < GAP < mean["upper"],
                "covers the gap": gap["gap_lower"] < GAP < gap["gap_upper"],
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    rows = iz.study({"replicate": replicate, "replications": count}, cores=1).estimates
    rates = rows.groupby("fit")[list(rows.filter(regex="^(rejects|covers)"))].mean()
    print((100 * rates).round(1).to_string())
