"""Groups, covariates, weights and banks beside R's mirt and TAM; and their intervals' coverage.

ITEMZOO_REFERENCE_DIR=... RSCRIPT=... python benchmarks/populations.py TASK ...

The tasks are accuracy, timss, coverage and dif.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from peers import in_r, reference_data, run_named

import itemzoo as iz

TIMSS = {"weights": "TOTWGT", "jackknife": ["JKCZONE", "JKCREP"]}


def beside(name, result, peers):
    found = result.estimate
    ours = {
        "slope": found["slope"],
        "intercept": found["intercept"].values.reshape(len(found["item"]), -1)[:, 0],
    }
    ours |= {"coefficient": found.get("coefficient")}
    if "group_mean" in found:
        ours |= {"mean": found["group_mean"][-1], "sd": found["group_sd"][-1]}
    for peer, theirs in peers.items():
        gap = max(
            np.abs(np.ravel(ours[n]) - own).max() for n, own in theirs.items() if n != "loglik"
        )
        print(
            f"{name}: loglik {found.attrs['loglik']:.4f}, {peer} {theirs['loglik']:.4f}; "
            f"estimates within {gap:.4f}"
        )
        print(
            "   ",
            {n: np.round(own, 4).tolist() for n, own in theirs.items() if np.size(own) < 12},
            flush=True,
        )


def accuracy():
    frame = pd.read_csv(reference_data() / "pisa_math.csv")
    items, about = (
        frame.filter(regex="^M").add_prefix("i_"),
        frame[["female", "hisei", "migra"]].add_prefix("x_"),
    )
    result = iz.fit(iz.Logistic(items.join(about), population=" + ".join(about)), draws=1)
    beside("Regression, PISA", result, in_r(__file__, items.join(about), "regression"))

    bank = iz.Bank(iz.fit(iz.Logistic(items[frame["hisei"] < 0]), draws=1)).table[:6]
    with tempfile.TemporaryDirectory() as folder:
        bank.to_csv(file := Path(folder, "bank.csv"))
        new = items[frame["hisei"] >= 0]
        beside(
            "Fixed items, PISA",
            iz.fit(iz.Logistic(new, fixed=file), draws=1),
            in_r(__file__, new, "fixed", file),
        )

    frame = pd.read_csv(reference_data() / "timss_aus_twn.csv")
    frame = frame.filter(regex="^M0").add_prefix("i_").assign(group=frame["IDCNTRY"])
    model = iz.PartialCredit(frame, population="group", reference=frame["group"].min())
    beside("Groups, TIMSS", iz.fit(model, draws=1), in_r(__file__, frame, "groups"))

    frame = pd.read_csv(reference_data() / "timss11_austria.csv")
    weight = (frame["TOTWGT"] / frame["TOTWGT"].mean()).rename("w")
    frame = frame.filter(regex="^M0").add_prefix("i_").join(weight)
    result = iz.fit(iz.Logistic(iz.read_responses(frame, weights="w")), draws=1)
    beside("Weights, TIMSS Austria", result, in_r(__file__, frame, "weights"))


def timss():
    """The gender gap in SD units, from our plausible values and from the IEA's."""
    frame = pd.read_csv(path := reference_data() / "timss11_austria.csv")
    items = list(frame.filter(regex="^M0"))
    for seed in range(3):
        start = time.process_time()
        found = iz.group_means(path, "female", items=items, seed=seed, **TIMSS)
        print(
            found.loc[1, ["effect_size", "effect_size_se"]].to_dict(),
            f"{time.process_time() - start:.1f} s",
        )
    values, female = frame.filter(like="ASMMAT").to_numpy(), frame["female"].to_numpy()

    def gap(weight):
        boys, girls, mean = (
            np.average(values, 0, weight * own) for own in (female == 0, female == 1, 1)
        )
        return (girls - boys) / np.sqrt(np.average((values - mean) ** 2, 0, weight))

    whole, zone = gap(frame["TOTWGT"]), frame["JKCZONE"]
    changes = [
        gap(frame["TOTWGT"] * np.where(zone == z, 2 * frame["JKCREP"], 1)) - whole
        for z in zone.unique()
    ]
    se = np.sqrt(np.square(changes).sum(axis=0).mean() + 1.2 * whole.var(ddof=1))
    print(f"The IEA's: {whole.mean():.4f} ({se:.4f})")


def covered(rows):
    """Print the share of each column, with its Monte Carlo error."""
    table = pd.DataFrame(rows).astype(float)
    print(table.agg(["mean", "sem"]).round(3).to_string(), flush=True)


def coverage(replications=300):
    """100 schools of 15, in pairs. Abler schools and students are likelier to be drawn.

    The chance is in proportion to exp(0.3 * residual), which only moves a normal residual's mean.
    """
    slope, items = np.linspace(1, 2, 15), [f"item{j}" for j in range(1, 16)]
    bank = pd.DataFrame({"slope": slope, "intercept": np.tile([-1.0, 0, 1], 5)}, items)
    school, rows = np.arange(1500) // 15, []
    for seed in range(replications):
        rng = np.random.default_rng(seed)
        girl, x = (
            rng.integers(2, size=1500),
            rng.normal(size=100)[school] * 0.6 + rng.normal(size=1500) * 0.8,
        )
        residual = 0.3 + 0.5 * rng.normal(size=100)[school] + 0.75**0.5 * rng.normal(size=1500)
        frame = iz.Logistic.simulate(
            *bank.values.T, ability=0.4 * girl + 0.3 * x + residual, seed=rng
        )
        frame = frame.assign(
            girl=girl, x=x, w=np.exp(-0.3 * residual), zone=school // 2, half=school % 2
        )
        data = iz.read_responses(
            frame, covariates=["girl", "x"], weights="w", jackknife=["zone", "half"]
        )
        result = iz.fit(iz.Logistic(data, population="girl + x"), draws=1)
        plain = iz.Logistic(frame[[*items, "girl", "x"]], population="girl + x")
        alone = rng.normal(size=1500) + 0.4 * girl + 0.3 * x
        simple = iz.Logistic.simulate(*bank.values.T, ability=alone, seed=rng).assign(
            girl=girl, x=x
        )

        def holds(result):
            table = iz.summary(result, "coefficient")
            return ((table["lower"] < [0.4, 0.3]) & (table["upper"] > [0.4, 0.3])).mean()

        rows.append(
            {
                "coefficients": holds(iz.fit(iz.Logistic(simple, population="girl + x"), draws=1)),
                "with the design": holds(result),
                "ignoring it": holds(iz.fit(plain, draws=1)),
            }
        )
    covered(rows)


def dif(replications=60):
    """20 items, of which 4 are unfair in slope and intercept, both ways. Two groups of 1,000."""
    effect, on_slope = (
        np.r_[0.6, -0.6, 0.9, -0.5, np.zeros(16)],
        np.r_[-0.4, 0.4, 0.3, -0.5, np.zeros(16)],
    )
    truth = {"slope_dif": on_slope, "group_mean": [0, 0.5], "group_sd": [1, 1.2], "persons": 2000}
    anchors = [f"item{j}" for j in range(17, 21)]
    for steps in ([0], [1, 0, -1]):
        rows = {"ml1": [], "ml": [], "lasso": []}
        for seed in range(replications):
            rng = np.random.default_rng(seed)
            intercept = np.squeeze(rng.uniform(-1, 1, (20, 1)) + steps)
            frame = iz.DIF.simulate(rng.uniform(1, 2, 20), intercept, effect, seed=rng, **truth)
            for method in list(rows)[: 3 if seed < replications / 4 else 2]:
                model = iz.DIF(
                    frame, 0, effects="both", anchors=anchors if method == "ml" else None
                )
                table = iz.dif_table(
                    iz.fit(model, method, seed=seed, draws=4000 if method == "ml1" else 10)
                )
                row = {"false discoveries": table["flag"][4:].sum() / max(table["flag"].sum(), 1)}
                row["power"] = table["flag"][:4].mean()
                for name, true, ends in (
                    ("intercepts", effect, ""),
                    ("slopes", on_slope, "slope_"),
                ):
                    inside = (table[f"{ends}lower"] <= true) & (true <= table[f"{ends}upper"])
                    inside = inside.where(table[f"{ends}se"].notna()).astype(float)
                    row |= {name: inside.mean(), f"unfair {name}": inside[:4].mean()}
                rows[method].append(row)
        for method, own in rows.items():
            print(f"{len(steps) + 1} categories, {method}")
            covered(own)


if __name__ == "__main__":
    run_named(accuracy, timss, coverage, dif)
