"""A user's own model through `ItemResponse`, against the same model with sampled abilities.

    python benchmarks/custom_model.py

The model is a probit with hierarchical slopes and two covariates of the persons, on 2,000 x 15.
Both sides run nutpie on one core, and their times include tuning.
"""

import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from threadpoolctl import threadpool_limits

import itemzoo as iz
from itemzoo.posteriors.diagnostics import diagnose, side_by_side

PERSONS, ITEMS = 2000, 15
JUDGED = ["slope", "intercept", "coefficient"]


def simulated(rng):
    covariates = np.c_[rng.integers(2, size=PERSONS) - 0.5, rng.normal(size=PERSONS)]
    ability = covariates @ [0.5, 0.3] + rng.normal(size=PERSONS)
    term = rng.normal(0, 0.7, ITEMS) + rng.lognormal(-0.2, 0.3, ITEMS) * ability[:, None]
    return covariates, (rng.normal(size=term.shape) < term).astype(int)


def graph(covariates, codes, integrated):
    with pm.Model() as model:
        centre, spread = pm.Normal("centre", 0, 1), pm.Gamma("spread", 3, 10)
        slope = pm.LogNormal("slope", centre, spread, shape=ITEMS)[:, None]
        intercept = pm.Normal("intercept", 0, 2, shape=ITEMS)[:, None]
        mean = (covariates * pm.Normal("coefficient", 0, 1, shape=2)).sum(axis=1)

        def log_chance(ability, side):
            return pt.log(pt.erfc(-side * (intercept + slope * ability) / 2**0.5) / 2)

        if integrated:
            iz.ItemResponse(
                "y", lambda node: [log_chance(node, -1), log_chance(node, 1)], codes, mean
            )
        else:
            ability = pm.Normal("ability", mean, 1, shape=PERSONS)
            pm.Potential("y", log_chance(ability, 2.0 * codes.T - 1).sum())
    return model


def main():
    covariates, codes = simulated(np.random.default_rng(0))
    for integrated in (True, False):
        start = time.process_time()
        compiled = nutpie.compile_pymc_model(graph(covariates, codes, integrated), var_names=JUDGED)
        print(
            "ItemResponse" if integrated else "sampled abilities",
            f"compiles in {time.process_time() - start:.0f} s",
        )
        for seed in range(3):
            for adaptation in ("diag", "low_rank") if integrated or not seed else ("diag",):
                start = time.process_time()
                options = {"chains": 2, "cores": 1, "tune": 400, "adaptation": adaptation}
                trace = nutpie.sample(compiled, seed=seed, progress_bar=False, **options)
                seconds = time.process_time() - start
                draws = side_by_side([trace.posterior[name].values for name in JUDGED])
                fewest = diagnose(draws)["ess_bulk"].min()
                means = trace.posterior["coefficient"].mean(("chain", "draw")).values.round(3)
                print(
                    f"  {adaptation}: {fewest:.0f} effective draws in {seconds:.1f} s, "
                    f"{fewest / seconds:.1f} a second; coefficients {means}",
                    flush=True,
                )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
