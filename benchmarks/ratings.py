"""GVEM on the bfi's ratings: its distance from `ml`, and the search for loadings.

python benchmarks/ratings.py beside_ml loadings
"""

import time

from peers import run_named

import itemzoo as iz

BFI = iz.datasets.bfi().filter(regex=r"^[ACENO]\d")


def beside_ml():
    scales = {name: list(BFI.filter(regex=f"^{name}")) for name in "AN"}
    for kind in (iz.Graded, iz.PartialCredit):
        model = kind(BFI[scales["A"] + scales["N"]], scales)
        near, exact = (iz.fit(model, method, draws=1).estimate for method in ("gvem", "ml"))
        print(kind.__name__, "log-likelihood:", near.attrs["loglik"] - exact.attrs["loglik"])
        for name in ("slope", "intercept", "factor_correlation"):
            errors = abs(near[name] - exact[name]) / exact[f"{name}_se"]
            print(f"  {name}: at most {float(errors.max()):.2f} standard errors apart")


def loadings():
    iz.learn_loadings(BFI.iloc[:300, :10], 2)  # to load the compiled code
    for types in ("graded", "gpcm"):
        start, found = time.process_time(), iz.learn_loadings(BFI, 5, types=types)
        main = found.slopes.loc[found.strength].abs().unstack().idxmax(axis=1)
        own = sum(found.markers[factor][0] == item[0] for item, factor in main.items())
        print(
            f"{types}: {own} of 25 mainly on their own scale, {time.process_time() - start:.0f} s"
        )


if __name__ == "__main__":
    run_named(beside_ml, loadings)
