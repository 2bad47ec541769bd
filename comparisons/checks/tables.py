"""The predictive checks' tests, as the tables of sum scores and of pairs."""

import numpy as np
import pandas as pd

from ..discoveries import q_values
from . import predictive
from .statistics import Tabulator

FEWEST_PERSONS = 20


def pair_index(items: tuple[str, ...]) -> pd.MultiIndex:
    first, second = (np.array(items, dtype=object)[side] for side in np.triu_indices(len(items), 1))
    return pd.MultiIndex.from_arrays([first, second], names=["item", "other_item"])


def tables_of(
    tests: predictive.Tests, tabulator: Tabulator, items: tuple[str, ...], fdr: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    sizes = predictive.sample_sizes(tabulator).astype(int)
    tests.p_value[sizes < FEWEST_PERSONS] = np.nan
    table = pd.DataFrame({"persons": sizes, "observed": tests.observed, "expected": tests.expected})
    table.loc[sizes == 0, ["observed", "expected"]] = np.nan
    table["residual"] = table["observed"] - table["expected"]
    table["p_value"] = np.minimum(tests.p_value, 1)

    lowest = np.flatnonzero(np.diff(tabulator.group_of, prepend=-1))
    highest = np.append(lowest[1:], len(tabulator.group_of)) - 1
    # A score that nobody has, and that hardly anyone should have, is no evidence of anything.
    shares = table.loc[: len(lowest) - 1, ["observed", "expected"]]
    table.loc[shares.index[shares.max(axis=1) * tabulator.n_complete < 1], "p_value"] = np.nan
    indexes = (
        pd.MultiIndex.from_arrays([lowest, highest], names=["lowest", "highest"]),
        pair_index(items),
    )
    tables = []
    for rows, index in zip((slice(len(lowest)), slice(len(lowest), None)), indexes, strict=True):
        part = table.iloc[rows].set_index(index)
        q_value = q_values(part["p_value"].to_numpy())
        tables.append(part.assign(q_value=q_value, flag=q_value <= fdr, ess=tests.effective[rows]))
    return tables[0], tables[1]


def omissions(tabulator: Tabulator, groups: pd.DataFrame, pairs: pd.DataFrame) -> list[str]:
    notes, few = [], pairs["persons"] < FEWEST_PERSONS
    if tabulator.n_complete < FEWEST_PERSONS:
        notes.append(
            f"Sum scores are not tested: {tabulator.n_complete} persons answered every item."
        )
    elif tabulator.n_complete < np.diag(tabulator.overlap).max():
        notes.append(
            f"Sum scores are of the {tabulator.n_complete:,} persons who answered every item."
        )
    if few.any():
        notes.append(
            f"{few.sum():,} pairs are not tested, as under {FEWEST_PERSONS} persons answered both."
        )
    both = pd.concat([groups, pairs], ignore_index=True)
    if exact := (both["p_value"].isna() & (both["persons"] >= FEWEST_PERSONS)).sum():
        notes.append(
            f"Statistics that cannot differ from the model's fit are not tested: {exact:,}."
        )
    return notes
