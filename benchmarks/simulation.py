"""Run a reproduction whose measures are its own through `iz.study`."""

import argparse
from functools import partial

import itemzoo as iz


def replications(replicate, description, **defaults):
    """All rows of `replicate(number, **options)`. Each default is a command-line option."""
    parser = argparse.ArgumentParser(description=description)
    for name, value in defaults.items():
        many = isinstance(value, list)
        kind = {"nargs": "+"} if many else {"type": type(value)}
        parser.add_argument(f"--{name}", default=value, **kind)
    parser.add_argument("--out", help="a folder to save in, and resume from")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--scheduler")
    options = vars(parser.parse_args())
    running = {name: options.pop(name) for name in ("replications", "out", "cores", "scheduler")}
    own = partial(_numbered, replicate, options)
    found = iz.study({"replicate": own, "replications": defaults["replications"]}, **running)
    print(f"{len(found.failures)} of {running['replications']} replications failed")
    return found.estimates


def _numbered(replicate, options, number, rng):
    """Scripts seed by the number, so that their conditions share random numbers."""
    return replicate(number, **options)


def with_errors(rows, keys, column):
    """A column's mean, and its Monte Carlo standard error over replications."""
    means = rows.groupby([*keys, "replication"], sort=False)[column].mean()
    return means.groupby(keys, sort=False).agg(**{column: "mean", "error": "sem"})
