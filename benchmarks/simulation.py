"""Run a simulation's replications on the local cores."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd

import itemzoo as iz


def replications(replicate, description, **defaults):
    """All rows of `replicate(number, **options)`. Each default is a command-line option."""
    parser = argparse.ArgumentParser(description=description)
    for name, value in {**defaults, "workers": 2}.items():
        many = isinstance(value, list)
        kind = {"nargs": "+"} if many else {"type": type(value)}
        parser.add_argument(f"--{name}", default=value, **kind)
    options = vars(parser.parse_args())
    count, workers = options.pop("replications"), options.pop("workers")
    with ProcessPoolExecutor(workers) as pool:
        tables = pool.map(partial(_quietly, replicate, options), range(count))
        return pd.concat(tables, ignore_index=True)


def _quietly(replicate, options, number):
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    return replicate(number, **options).assign(replication=number)


def with_errors(rows, keys, column):
    """A column's mean, and its Monte Carlo standard error over replications."""
    means = rows.groupby([*keys, "replication"], sort=False)[column].mean()
    return means.groupby(keys, sort=False).agg(**{column: "mean", "error": "sem"})
