"""All that follows a fit, beside R's mirt and TAM; and the level and power of S-X2 and lz.

ITEMZOO_REFERENCE_DIR=... RSCRIPT=... python benchmarks/whole_job.py accuracy levels
"""

import numpy as np
import pandas as pd
from peers import in_r, reference_data, run_named

import itemzoo as iz

MODELS = {"2PL": iz.Logistic, "graded": iz.Graded, "gpcm": iz.PartialCredit}
SAT12_KEY = "14523121312421534414334135131545"


def gap(ours, theirs):
    """The largest difference where both are finite, for each column."""
    gaps = np.abs(np.asarray(ours, float) - np.asarray(theirs, float))
    return np.where(np.isfinite(gaps), gaps, 0).max(axis=0).round(4).tolist()


def accuracy():
    shared = reference_data()
    scale = iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]].dropna()
    timss = pd.read_csv(shared / "timss_aus_twn.csv").filter(regex="^M0")
    sat12 = iz.read_responses(shared / "sat12.csv", key=SAT12_KEY, omitted=8)
    cases = {
        "SAT12": (sat12, "2PL"),
        "bfi N": (scale, "graded"),
        "bfi N, GPCM": (scale, "gpcm"),
        "TIMSS": (timss, "gpcm"),
    }
    for name, (data, kind) in cases.items():
        model = MODELS[kind](data)
        theirs = in_r(__file__, pd.DataFrame(model.data.codes).add_prefix("i"), kind)
        result = iz.fit(model, "ml", seed=1)
        scores = {
            m: iz.score(result, method=m.lower(), plug_in=True)[["estimate", "se"]]
            for m in ("EAP", "MAP", "ML", "WLE")
        }
        ours = scores | {
            "tam_wle": scores["WLE"],
            "table": iz.score_table(result)[["estimate", "se"]],
        }
        ours["information"] = iz.information(result, range(-3, 4))["information"]
        ours |= iz.reliability(result)["estimate"].to_dict()
        items, s_x2 = iz.check(result).items, np.array(theirs["s_x2"], float)
        ours["mean_squares"] = items[["infit", "outfit"]]
        print(name, {key: gap(ours[key], theirs[key]) for key in ours if key in theirs})
        same = items["df"].to_numpy() == s_x2[:, 1]
        equal = np.abs(items["s_x2"].to_numpy() - s_x2[:, 0]) < 0.01
        print(
            f"  S-X2: {equal.sum()} of {len(same)} equal; {same.sum()} with the same df", flush=True
        )


def simulated(kind, persons, n_items, seed=0):
    rng = np.random.default_rng(seed)
    slope, middle = rng.uniform(0.8, 2, n_items), rng.normal(size=n_items)
    intercept = middle if kind == "2PL" else middle[:, None] + [2, 0.7, -0.7, -2]
    return MODELS[kind].simulate(slope, intercept, persons=persons, seed=rng)


def levels(replications=40):
    """Rejections at 5%: under the model, of an item with a dip, and of persons who guess."""
    blocks = np.arange(30) // 10 == (np.arange(2000) % 3)[:, None]
    for kind in ("2PL", "graded"):
        for design in ("complete", "booklets", "random gaps"):
            found = []
            for seed in range(replications):
                rng, frame = np.random.default_rng(seed), simulated(kind, 2000, 30, seed)
                gaps = {"complete": blocks & False, "booklets": blocks}.get(
                    design, rng.random(frame.shape) < 0.2
                )
                true = iz.check(iz.fit(MODELS[kind](frame.mask(gaps)), "ml", draws=1))
                middling = abs(frame.sum(axis=1).rank(pct=True) - 0.7) < 0.15
                frame.loc[middling & (rng.random(2000) < 0.4), "item1"] = 0
                frame.iloc[:100] = rng.integers(
                    frame.max(axis=None) + 1, size=(100, 30), dtype=np.int8
                )
                false = iz.check(iz.fit(MODELS[kind](frame.mask(gaps)), "ml", draws=1))
                parts = true.items, true.persons, false.items[:1], false.persons[:100]
                found.append([(part["p_value"] < 0.05).mean() for part in parts])
            print(
                kind, design, "S-X2, lz; their power:", np.mean(found, axis=0).round(3), flush=True
            )


if __name__ == "__main__":
    run_named(accuracy, levels)
