"""A study's measures and their Monte Carlo errors (Morris, White and Crowther, 2019).

The parameters of one fit are not independent, so each is first averaged within a replication.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtr

FIT = "(fit)"  # in place of a variable, for what concerns a whole fit
RANKS = ("rank_bias", "rank_spread")
FLAGS = ["failed", "unconverged", "on_bound"]
KEYS = ["condition", "method"]
MEASURED = ["measure", "value", "se", "replications"]


def _mean(values: pd.DataFrame | pd.Series, keys: list[str]) -> pd.DataFrame:
    """`values` has a row for each replication; those without a value do not count."""
    return values.groupby(keys, sort=False).agg(value="mean", se="sem", replications="count")


def _median(values: pd.Series, keys: list[str]) -> pd.DataFrame:
    """The error is a quarter of the width of the order statistics' 95% interval."""
    table = values.unstack("replication", sort=False)
    ordered, count = np.sort(table.to_numpy(), axis=1), table.count(axis=1).to_numpy()
    low = np.maximum(np.round((count + 1) / 2 - 0.98 * np.sqrt(count)) - 1, 0).astype(int)
    rows = np.arange(len(count))
    width = ordered[rows, np.maximum(count - 1 - low, 0)] - ordered[rows, low]
    middle = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    se = np.where(count > 1, width / (2 * 1.96), np.nan)
    return pd.DataFrame({"value": middle, "se": se, "replications": count}, table.index)


def _long(parts: dict[str, pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    """One row for each measure, in the order in which the keys first appear."""
    table = pd.concat([part.reset_index().assign(measure=name) for name, part in parts.items()])
    order = np.argsort(table.groupby(keys, sort=False).ngroup().to_numpy(), kind="stable")
    return table.iloc[order][[*keys, *MEASURED]]


def recovery(estimates: pd.DataFrame, fits: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A failed fit, like an interval that a fit could not give, counts as missing and as a miss."""
    known = estimates[["true", "estimate", "lower", "upper"]].astype(float)
    true, estimate, lower, upper = known.where(np.isfinite(known)).to_numpy().T
    rows = estimates[[*keys, "replication"]].assign(
        bias=estimate - true,
        square=(estimate - true) ** 2,
        coverage=1.0 * ((lower <= true) & (true <= upper)),
        length=upper - lower,
        missing=1.0 * np.isnan(estimate + lower + upper),
    )
    if "rank" in estimates:  # if it is uniform, these have means of 0 and variances of 1
        centred = np.sqrt(12) * (estimates["rank"].astype(float) - 0.5)
        rows = rows.assign(rank_bias=centred, rank_spread=np.sqrt(5 / 4) * (centred**2 - 1))
    failed = fits.loc[fits["failed"], [*KEYS, "replication"]]
    lost = rows[keys].drop_duplicates().merge(failed).assign(coverage=0.0, missing=1.0)
    groups = pd.concat([rows, lost]).groupby([*keys, "replication"], sort=False)
    each = groups.mean()
    rmse = _mean(each["square"], keys)
    rmse["value"] = np.sqrt(rmse["value"])
    rmse["se"] /= 2 * rmse["value"]
    parts = {"bias": _mean(each["bias"], keys), "rmse": rmse}
    parts |= {name: _mean(each[name], keys) for name in ("coverage", "length")}
    parts["median_length"] = _median(groups["length"].median(), keys)
    later = [name for name in ("missing", *RANKS) if name in each]
    return _long(parts | {name: _mean(each[name], keys) for name in later}, keys)


def calibration(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Test each variable's ranks: by Student's t for both measures, and Bonferroni's bound."""
    table = table[table["measure"].isin(RANKS) & (table["replications"] > 1)]
    z = table["value"] / table["se"]
    table = table.assign(p_value=np.minimum(4 * stdtr(table["replications"] - 1, -z.abs()), 1))
    errors = {f"{name}_z": z.where(table["measure"] == name) for name in RANKS}
    groups = table.assign(**errors).groupby(keys, sort=False, as_index=False)
    return groups[["replications", "p_value", *errors]].min()


def averages(rows: pd.DataFrame, keys: list[str], measures: list[str]) -> pd.DataFrame:
    numbers = rows[[*keys, "replication"]].fillna("").join(rows[measures].astype(float))
    each = numbers.groupby([*keys, "replication"], sort=False).mean()
    return _long({name: _mean(each[name], keys) for name in measures}, keys)


def times(fits: pd.DataFrame) -> pd.DataFrame:
    """A worker's first fit may compile, so it is set apart unless there is no other."""
    ended = fits.assign(seconds=fits["seconds"].mask(fits["failed"]))
    first = ended["first"].eq(True)
    others = (~first & ~ended["failed"]).groupby([ended[key] for key in KEYS]).transform("any")
    ended["first_seconds"] = ended["seconds"].where(first)
    ended["seconds"] = ended["seconds"].mask(first & others)
    return averages(ended, KEYS, ["seconds", "first_seconds"])
