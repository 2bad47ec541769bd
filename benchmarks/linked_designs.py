"""Whether `ml` reaches the highest maximum on subsets of the items of TIMSS 2007's booklets.

    Rscript -e 'data(data.timss07.G8.RUS, package = "sirt")' \
            -e 'write.csv(data.timss07.G8.RUS$scored, "timss.csv", row.names = FALSE, na = "")'
    python benchmarks/linked_designs.py timss.csv

The model is partial credit, with a factor for mathematics and one for science. The random starts
are those of `starts=`. They climb by the optimiser of large tests, which is several times quicker
on booklets, and the highest is finished by `ml`'s own.
"""

import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import itemzoo as iz
from itemzoo.samplers.large.ascent import Ascent
from itemzoo.samplers.optimise import Optimiser
from itemzoo.samplers.starts import random_starts
from itemzoo.zoo.integration.large.likelihood import LargeLikelihood

RANDOM_STARTS, RANDOM_SUBSETS = 10, 5


def subsets(items: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield every second to every eighth item, from each offset, and some random sets."""
    rng = np.random.default_rng(1)
    for number in range(RANDOM_SUBSETS):
        chosen = np.sort(rng.choice(len(items), rng.integers(60, 150), replace=False))
        yield f"random {number + 1}", [items[item] for item in chosen]
    for step in range(8, 1, -1):
        for offset in range(step):
            yield f"step {step} from {offset + 1}", items[offset::step]


def random_maxima(model: iz.ItemModel) -> tuple[float, int]:
    """Return the highest maximum, and how many of the random starts ended within 1 of it."""
    starts = random_starts(model, RANDOM_STARTS, 1)
    ascents = [Ascent(LargeLikelihood(model), model.unconstrain(start)) for start in starts]
    for ascent in ascents:
        ascent.climb(200, lambda: None, rough=True)
    top = max(ascent.height for ascent in ascents)
    for ascent in (close := [ascent for ascent in ascents if ascent.height > top - 10]):
        ascent.climb(200, lambda: None)
    best = max(close, key=lambda ascent: ascent.height)
    found = Optimiser(model.likelihood()).maximise(best.vector)
    return found.loglik, sum(ascent.height > best.height - 1 for ascent in close)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    frame = pd.read_csv(sys.argv[1]).filter(regex="^[MS]")
    frame = frame.loc[:, frame.nunique() > 1]
    print("subset,items,loglik,over one factor,over random starts,starts at best,seconds")
    for name, items in subsets(list(frame)):
        data = iz.read_responses(frame[items])
        model = iz.PartialCredit(data, {k: [i for i in items if i[0] == k] for k in "MS"})
        began = time.process_time()
        two = iz.fit(model, draws=1, seed=1).estimate.attrs["loglik"]
        seconds = time.process_time() - began
        one = iz.fit(iz.PartialCredit(data), draws=1, seed=1).estimate.attrs["loglik"]
        best, count = random_maxima(model)
        figures = f"{two:.3f},{two - one:.2f},{two - best:.3f},{count},{seconds:.1f}"
        print(f"{name},{len(items)},{figures}", flush=True)
