"""Effective draws per CPU second against nutpie on the usual PyMC model.

    python benchmarks/sampler_speed.py fiducial    # Table 4.1 of Liu (2015), 200 persons
    python benchmarks/sampler_speed.py nuts        # 2,000 persons, 15 items

Both sides run on one core with the same numbers of chains and draws, and their times include
tuning. Ours is the whole of `iz.fit`, with its log-likelihood and diagnostics; the peer's is
`nutpie.sample` alone. The peer's chains start at the true slopes, so that none is mirrored.
"""

import argparse
import time
import warnings

import numpy as np
from designs import LIU_SLOPE, liu_data, questionnaire
from threadpoolctl import threadpool_limits

import itemzoo as iz
from itemzoo.posteriors.diagnostics import diagnose, side_by_side
from itemzoo.zoo.runtime.compat import without_c


def usual_model(codes, slope):
    """One ability a person and `OrderedLogistic`, with our default priors."""
    import nutpie
    import pymc as pm

    n_persons, n_items = codes.shape
    with without_c(), pm.Model() as model:
        ability = pm.Normal("ability", shape=n_persons)
        slopes = pm.StudentT("slope", nu=3, sigma=2.5, shape=n_items)
        ordered = pm.distributions.transforms.ordered
        cuts = pm.StudentT("intercept", nu=3, sigma=5, shape=(n_items, 4), transform=ordered)
        eta = ability[:, None] * slopes
        pm.OrderedLogistic("response", eta=eta, cutpoints=cuts, observed=codes, compute_p=False)
        score = codes @ slope
        start = {
            "slope": slope,
            "ability": (score - score.mean()) / score.std(),
            "intercept": np.tile([-2.0, -0.7, 0.7, 2.0], (n_items, 1)),
        }
        return nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def fewest_effective(result):
    draws = side_by_side([result.posterior[name].values for name in ("slope", "intercept")])
    return diagnose(draws)["ess_bulk"].min()


def main():
    import nutpie

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=["fiducial", "nuts"])
    parser.add_argument("--data-sets", type=int, default=3)
    parser.add_argument("--chains", type=int, default=4)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    settings = {"draws": 1000, "chains": arguments.chains, "cores": 1}
    ratios = []
    for seed in range(arguments.data_sets):
        if arguments.method == "fiducial":
            slope, data = LIU_SLOPE, liu_data(200, seed)
        else:
            slope, intercept = questionnaire(15, seed)
            data = iz.Graded.simulate(slope, intercept, persons=2000, seed=seed)
        model = iz.Graded(data)
        _, our_compile = timed(iz.fit, model, arguments.method, draws=10, tune=100, chains=1)
        ours, our_time = timed(iz.fit, model, arguments.method, seed=seed, **settings)
        compiled, their_compile = timed(usual_model, data.to_numpy(int), slope)
        theirs, their_time = timed(
            nutpie.sample, compiled, seed=seed, progress_bar=False, **settings
        )
        rates = fewest_effective(ours) / our_time, fewest_effective(theirs) / their_time
        ratios.append(rates[0] / rates[1])
        print(
            f"data set {seed}: itemzoo {rates[0]:.0f}/s in {our_time:.1f} s (compile "
            f"{our_compile:.1f} s); usual model {rates[1]:.1f}/s in {their_time:.1f} s (compile "
            f"{their_compile:.1f} s); ratio {ratios[-1]:.1f}",
            flush=True,
        )
    print(f"median ratio {np.median(ratios):.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
