"""Partial-credit, nominal and mixed tests beside R's mirt and TAM, and the GPCM's coverage.

ITEMZOO_REFERENCE_DIR=... RSCRIPT=... python benchmarks/item_types.py TASK ...

The tasks are accuracy, options and coverage.
"""

import numpy as np
import pandas as pd
from designs import gpcm_items
from peers import in_r, reference_data, run_named

import itemzoo as iz

IN_MIRT = {"2pl": "2PL", "3pl": "3PL"}


def fitted_in_r(codes, types, package, nodes=101, tolerance=1e-7):
    frame = pd.DataFrame(codes).where(codes >= 0).add_prefix("i")
    types = ",".join(IN_MIRT.get(name, name) for name in types)
    return in_r(__file__, frame, types, package, nodes, tolerance)


def in_mirts_terms(model, result):
    """Return (item, mirt's name) -> (estimate, error), by the delta method where that is needed."""

    def values(vector):
        variables, found = model.constrain(vector), {}
        curves = model.curves(variables)
        for j, family in enumerate(model.items.by_item):
            found[j, "a1"] = curves.slope[j, 0]
            for k in range(1, model.items.possible[j].sum()):
                found[j, "d" if family.is_binary else f"d{k}"] = curves.cut[j, k]
            if family.name == "nominal":
                found |= {(j, f"ak{k}"): curves.score[j, k] for k in range(1, k)}
            if family.name == "3pl":
                found[j, "g"] = variables["guessing"][j]
        return pd.Series(found)

    vector = model.unconstrain(model.variables_in(result.estimate))
    slopes = np.array([values(vector + 1e-20j * e).values.imag * 1e20 for e in np.eye(len(vector))])
    covariance = np.nan_to_num(result.estimate["covariance"].values)
    return values(vector), np.sqrt((covariance @ slopes * slopes).sum(axis=0))


def beside_mirt(name, model, tolerance=1e-7):
    result = iz.fit(model, "ml", seed=1, draws=1)
    theirs = fitted_in_r(
        model.data.codes, [own.name for own in model.items.by_item], "mirt", 101, tolerance
    )
    ours, errors = in_mirts_terms(model, result)
    items = list(theirs["items"].values())
    for own in (own for own in items if "logit(g)" in own):
        guessing = 1 / (1 + np.exp(-own["logit(g)"][0]))
        own["g"] = guessing, guessing * (1 - guessing) * np.array(own["logit(g)"][1], float)
    # Where its information is singular, mirt gives no errors.
    other, other_errors = np.array(
        [np.append(items[j][n], None)[:2] for j, n in ours.index], float
    ).T
    attrs = result.estimate.attrs
    print(
        f"{name}: loglik {attrs['loglik']:.4f}, mirt {theirs['loglik']:.4f}; parameters "
        f"{attrs['n_parameters']}, {theirs['n_parameters']}; estimates within "
        f"{np.abs(ours - other).max():.4f}; errors within "
        f"{pd.Series(errors / other_errors - 1)[errors > 0].abs().max():.2%}; "
        f"converged {attrs['converged']}",
        flush=True,
    )


def beside_tam(name, model):
    result = iz.fit(model, "ml", seed=1, draws=1)
    theirs = fitted_in_r(model.data.codes, [model.items.families[0].name], "tam")
    curves, attrs = model.curves(model.variables_in(result.estimate)), result.estimate.attrs
    slope = np.array(theirs["slope"]) * theirs["sd"]
    gaps = [*(curves.slope[:, 0] - slope), *(curves.cut[:, :-1] - theirs["logits"]).flat]
    print(
        f"{name}: loglik {attrs['loglik']:.4f}, TAM {theirs['loglik']:.4f}; parameters "
        f"{attrs['n_parameters']}, {theirs['n_parameters']}; estimates within "
        f"{np.abs(gaps).max():.4f}",
        flush=True,
    )


def accuracy():
    folder = reference_data()
    scale = iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]]
    beside_mirt("GPCM, bfi N", iz.PartialCredit(scale))
    beside_mirt("PCM, bfi N", iz.PartialCredit(scale, slopes="equal"))
    beside_mirt("Nominal, bfi N", iz.Nominal(scale, ends=dict.fromkeys(scale, (1, 6))))
    beside_tam("PCM, bfi N", iz.PartialCredit(scale, slopes="equal"))
    beside_tam("RSM, bfi N", iz.PartialCredit(scale, slopes="equal", steps="shared"))
    timss = iz.read_responses(pd.read_csv(folder / "timss_aus_twn.csv").filter(regex="^M0"))
    types = {item: "3pl" if len(own) == 2 else "gpcm" for item, own in timss.categories.items()}
    beside_mirt("3PL and GPCM, TIMSS", iz.ItemModel(timss, types, priors="none"))


def options():
    """The nominal model of SAT12's raw options."""
    sat12 = iz.read_responses(reference_data() / "sat12.csv", missing=8)
    ends = {item: (own[0], own[-1]) for item, own in sat12.categories.items()}
    free = iz.fit(iz.Nominal(sat12), draws=1).estimate.attrs
    print(
        f"Nominal, SAT12, its own ends: loglik {free['loglik']:.4f}, converged {free['converged']}"
    )
    beside_mirt("Nominal, SAT12", iz.Nominal(sat12, ends=ends), 1e-5)
    frame = sat12.to_frame().astype(float)  # the rarest options have no finite estimates
    common = frame.where(frame.apply(lambda item: item.map(item.value_counts())) >= 5)
    ends = iz.Nominal(common).declaration["ends"]
    for item, (low, high) in ends.items():  # mirt fixes the scoring of the first and the last
        order = [low, *sorted({*common[item].dropna()} - {low, high}), high]
        common[item] = common[item].map({label: code for code, label in enumerate(order)})
    beside_mirt("Nominal, SAT12 without rare options", iz.Nominal(common))


def coverage():
    truth = gpcm_items(np.random.default_rng(0), 500, 10)
    variables = ["slope", "intercept", "difficulty", "thurstonian"]
    spec = {"model": "partial-credit", "methods": ["ml"], "truth": truth, "variables": variables}
    found = iz.study(spec | {"replications": 300, "options": {"draws": 1}}, cores=1)
    print(found)


if __name__ == "__main__":
    run_named(accuracy, options, coverage)
