"""The predictive checks' tests, as the tables of sum scores and of pairs."""

import numpy as np
import pandas as pd

from ...zoo.runtime.errors import warn
from ..discoveries import q_values
from .statistics import FEWEST_PERSONS, Tabulator

_FEWEST_EFFECTIVE = 20


def pair_index(items: tuple[str, ...]) -> pd.MultiIndex:
    first, second = (np.array(items, dtype=object)[side] for side in np.triu_indices(len(items), 1))
    return pd.MultiIndex.from_arrays([first, second], names=["item", "other_item"])


def tables_of(
    tests: pd.DataFrame, tabulator: Tabulator, items: tuple[str, ...], fdr: float
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the sum scores, the pairs, and notes on what was not tested."""
    sizes, is_group = tabulator.sizes[: len(tests)].astype(int), tests.index < tabulator.n_groups
    table, few = tests[["observed", "expected"]].copy(), sizes < FEWEST_PERSONS
    table[sizes == 0] = np.nan
    # A score that nobody has, and that hardly anyone should have, is no evidence of anything.
    is_empty = is_group & (table.max(axis=1) * sizes < 1)
    table.insert(0, "persons", sizes)
    table["residual"] = table["observed"] - table["expected"]
    table["p_value"] = p_value = tests["p_value"].clip(upper=1).mask(few | is_empty)
    table["q_value"] = p_value.groupby(is_group).transform(lambda p: q_values(p.to_numpy()))
    table = table.assign(flag=table["q_value"] <= fdr, ess=tests["ess"])
    if scarce := ((table["ess"] < _FEWEST_EFFECTIVE) & p_value.notna()).sum():
        warn(
            f"{scarce} partial p-values rest on under {_FEWEST_EFFECTIVE} effective draws, and "
            "are rough. The centred form has no such weights."
        )
    complete, rare, exact = sizes[0], (few & ~is_group).sum(), (p_value.isna() & ~few).sum()
    notes = {
        f"Sum scores are not tested: {complete} persons answered every item.": few[0],
        f"Sum scores are of the {complete:,} persons who answered every item.": not few[0]
        and complete < tabulator.sizes.max(),
        f"{rare:,} pairs are not tested, as under {FEWEST_PERSONS} persons answered both.": rare,
        f"Statistics that cannot differ from the model's fit are not tested: {exact:,}.": exact,
    }
    edges = np.searchsorted(tabulator.group_of, np.arange(tabulator.n_groups + 1))
    ranges = pd.MultiIndex.from_arrays([edges[:-1], edges[1:] - 1], names=["lowest", "highest"])
    pairs = table[~is_group].set_index(pair_index(items))
    return table[is_group].set_index(ranges), pairs, [note for note in notes if notes[note]]
