"""`study`: run what is missing of a simulation study, and tabulate it."""

import os
from contextlib import closing
from functools import partial
from itertools import compress, product
from typing import Any

from ...samplers.run import Run
from ...zoo.runtime.errors import InputError, warn, whole_number
from ...zoo.runtime.table_text import as_csv
from ...zoo.runtime.writing import replacing, write
from .replication import failure, rehearse, replicate
from .result import Study
from .specification import MAX_REPLICATIONS, read
from .store import PLOTS, TABLES, Store
from .workers import results_of

_DIED = "Its worker process died each time, perhaps for lack of memory."


def study(
    specification: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    replications: int | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Study:
    """Run a simulation study.

    Parameters
    ----------
    specification : path, name or dict
        A TOML file, the name of one that ships with itemzoo, or the same as a dict.
    out : path, optional
        A folder for each replication as it ends, and then for the tables and the plot. A study
        resumes from its folder, and refuses that of another specification.
    replications : int, optional
        Run this many in place of the specification's number, for a trial or to add more.
    cores : int, optional
        Worker processes; by default, one for each core. With 1 the study runs in this process.
    scheduler : str, optional
        The address of a Dask scheduler to run on instead.
    progress : bool, optional
        By default, a bar is shown on a terminal and in a notebook.

    Returns
    -------
    Study
        Apart from the times, its tables do not depend on the workers or on interruptions.

    Examples
    --------
    >>> import itemzoo as iz
    >>> truth = {"slope": [1, 1.5, 2, 1], "intercept": [0, 1, -1, 0.5], "persons": 500}
    >>> spec = {"model": "logistic", "truth": truth, "methods": ["ml"], "replications": 3}
    >>> iz.study(spec, cores=1).table["variable"].unique().tolist()
    ['slope', 'intercept', 'difficulty', 'loading', '(fit)']
    """
    spec, settings = read(specification), Run.checked(0, 1, 1, cores, progress)
    if scheduler is not None and cores is not None:
        raise InputError("Give `cores` or `scheduler`, not both: Dask's workers have their own.")
    count = spec.replications if replications is None else replications
    count = whole_number("replications", count, 1, MAX_REPLICATIONS)
    rehearse(spec)
    store = None if out is None else Store(out, spec)
    keys = list(product(range(count), range(len(spec.conditions))))
    records = store.saved(keys) if store else {}
    keys = [key for key in keys if key not in records]
    tasks = [partial(replicate, spec, spec.conditions[at], number) for number, at in keys]
    results = results_of(tasks, settings.cores, scheduler)
    with closing(results), settings.bar("Replications", len(tasks)) as advance:
        for position, record in results:
            # A death may be the machine's fault, so it is not saved, and a rerun tries again.
            records[keys[position]] = record or failure(spec, _DIED)
            if store and record:
                store.save(keys[position], record)
            advance()
    found = Study(spec, records)
    if len({record["versions"] for record in records.values() if "versions" in record}) > 1:
        warn("The replications ran on different versions of itemzoo or its libraries.")
    if failed := len(found.failures):
        warn(f"{failed:,} fits failed; see `failures`. The first: {found.failures['error'][0]}")
    if store:
        for name in TABLES:
            write(store.folder / f"{name}.csv", as_csv(getattr(found, name), index=False))
        has_rows = len(found.estimates) > 0
        wanted = True, has_rows and len(spec.levels) > 1, has_rows and spec.from_prior
        for name, plot in compress(PLOTS.items(), wanted):
            with replacing(store.folder / name) as temporary:
                getattr(found, plot)().savefig(temporary)
    return found
