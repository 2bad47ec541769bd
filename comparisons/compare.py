"""Rank fits by how well they predict a person who was left out."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..posteriors.covariance import LINKING, UNLINKED
from ..posteriors.data_groups import responses_of
from ..posteriors.format import (
    APPROXIMATION,
    checked_groups,
    class_of,
    draws_of,
    is_slow_by_draw,
    model_of,
    restored,
)
from ..posteriors.low_rank import WITHIN
from ..zoo.models.rasch.links import Flag
from ..zoo.runtime.compat import Result, elpd_ddof, first_generation
from ..zoo.runtime.cores import checked_cores, thread_pool
from ..zoo.runtime.errors import InputError, listing, one_of, warn
from ..zoo.runtime.progress import is_shown
from .by_design import WeightedFit
from .by_likelihood import by_likelihood
from .criteria import Pointwise, pointwise
from .one_step import one_step, without_draws
from .same_data import difference

_FEWEST_DRAWS = 50
# Past both, one step differs from the draws by about their Monte Carlo error, and costs far less.
_PERSONS_A_PARAMETER, _MOST_VALUES = 25, 2**22
_MOST_EXCESS = 2.0  # how far an optimiser's draws may fall below what a normal likelihood implies
_MAX_WAIC_PENALTY = 0.4  # Vehtari, Gelman and Gabry (2017)


def compare(
    fits: Mapping[Any, Result], ic: str = "loo", *, progress: bool | None = None
) -> pd.DataFrame:
    """Compare fits of the same responses by PSIS-LOO or WAIC, or by AIC or BIC.

    Both criteria leave out one person, whose ability is integrated out. For `Rasch`, whose
    abilities are parameters, they leave out one cell. Where an optimiser's draws show that its
    likelihood is far from normal, both are replaced by a one-step estimate that needs no draws.
    So they are for a fit by ``ml`` whose draws would be slow, as with many persons or factors.
    Under a survey's design, every criterion and test allows for the weights and clusters.

    Parameters
    ----------
    fits : mapping from name to result
    ic : {"loo", "waic", "aic", "bic"}
    progress : bool, optional

    Returns
    -------
    pandas.DataFrame
        One row a fit, best first, with the columns

        - ``rank``, from 0;
        - ``elpd`` and ``se``: the expected log predictive density and its standard error;
        - ``p``: the effective number of parameters;
        - ``elpd_diff`` and ``dse``: ``elpd`` less the best fit's, so 0 or negative as in ArviZ 1,
          and the standard error of that difference;
        - ``weight``: the stacking weight;
        - ``max_pareto_k``, for LOO;
        - ``unreliable``: how many persons' values cannot be trusted, and ``warning``: whether any
          cannot, or the fit did not converge or is GVEM's;
        - ``kind``: what the draws are, and ``basis``: ``draws`` or ``one step``.

        ``attrs["unit"]`` is what was left out: ``person`` or ``cell``. `arviz.plot_compare` draws
        the table; with ArviZ 0.x it ends with the columns that this needs, such as ``elpd_loo``.

        AIC and BIC are for ``ml`` fits. Their table has ``rank``, ``loglik``, ``n_parameters``,
        ``aic``, ``bic``, the ``difference`` from the best and its ``weight``, and ``warning``. A
        fit that contains others is tested ``against`` the largest: ``chi2``, ``df``, ``p_value``,
        and any ``note``. Under a design, ``chi2`` has been divided by the ``design_effect``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> fit = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1)
    >>> round(iz.compare({"ml": fit}).loc["ml", "p"])
    10

    References
    ----------
    Stone, M. (1977). An asymptotic equivalence of choice of model by cross-validation and Akaike's
    criterion.
    Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using
    leave-one-out cross-validation and WAIC.
    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian
    predictive distributions.
    """
    if one_of("ic", ic, ("loo", "waic", "aic", "bic")) in ("loo", "waic"):
        table = compared(fits, ic, is_shown(progress))[0]
        older_names = {f"elpd_{ic}": table["elpd"], f"p_{ic}": table["p"], "scale": "log"}
        return table.assign(**older_names) if first_generation() else table
    return by_likelihood(_comparable(fits, checked_groups), ic)


def _comparable(fits: Any, opened: Callable[[Result, str], Any]) -> dict[Hashable, Any]:
    """Return each fit's groups, once they are known to be of the same responses."""
    if not isinstance(fits, dict) or not fits:
        raise InputError("`compare` takes a dict from names to results, such as {'ml': result}.")
    groups = {name: opened(result, repr(name)) for name, result in fits.items()}
    first, units, data = next(iter(fits)), {name: _unit(groups[name]) for name in fits}, {}
    for name, unit in units.items():
        if unit != units[first]:
            raise InputError(
                f"{first!r} leaves out a {units[first]} and {name!r} a {unit}, so their criteria "
                "answer different questions."
            )
        if not unit:
            continue
        data[name] = responses_of(groups[name])
        if name is not first and (reason := difference(data[first], data[name])):
            raise InputError(f"{first!r} and {name!r} are fits of different data: {reason}.")
        if unit == "cell" and data[first].items != data[name].items:
            raise InputError(
                f"{first!r} and {name!r} have their items in different orders, so their cells "
                "cannot be paired. Read both with the same `items`."
            )
    if remark := only_some_see_groups(fits):
        warn(remark)
    return groups


def compared(
    fits: Mapping[Any, Result], ic: str, progress: bool = False
) -> tuple[pd.DataFrame, dict[Hashable, Pointwise]]:
    """Return the table of LOO or WAIC, and each fit's values by person or cell."""
    groups = _comparable(fits, _checked)
    values, weighted = _all_values(groups, ic, progress)
    weight = weighted.weight if weighted else np.ones(len(next(iter(values.values())).elpd))
    names = sorted(values, key=lambda name: -values[name].elpd @ weight)
    elpd = np.stack([values[name].elpd for name in names])

    def error(rows: np.ndarray, ddof: int = 0) -> Any:
        if weighted:
            return np.sqrt([weighted.covariance(row[:, None])[0].item() for row in rows])
        return np.sqrt(rows.shape[1] * rows.var(axis=1, ddof=ddof))

    columns = {
        "rank": range(len(names)),
        "elpd": elpd @ weight,
        "se": error(elpd, elpd_ddof()),
        "p": [values[name].penalty @ weight for name in names],
        "elpd_diff": (elpd - elpd[0]) @ weight,
        "dse": error(elpd - elpd[0]),
        "weight": _stacking_weights(elpd, weight),
    }
    unit, index = str(_unit(groups[names[0]])), pd.Index(names, name="fit", tupleize_cols=False)
    checks = [_reliability(n, groups[n]["posterior"], values[n], ic, unit) for n in names]
    table = pd.DataFrame(columns, index).join(pd.DataFrame(checks, index))
    table.attrs = {"ic": ic, "unit": unit}
    return table, values


def _all_values(
    groups: dict[Hashable, Any], ic: str, progress: bool
) -> tuple[dict[Hashable, Pointwise], WeightedFit | None]:
    """Return each fit's values, and under a survey's design one of the fits."""
    values, weighted = {}, None
    with thread_pool(checked_cores(None)):
        for name, group in groups.items():
            if responses_of(group).is_survey:
                loglik = (weighted := WeightedFit(group)).loglik
                penalty = np.full(len(loglik), weighted.n_parameters / weighted.weight.sum())
                values[name] = without_draws(loglik, penalty, np.zeros(len(loglik), bool))
            else:
                values[name] = _values(group, ic, progress)
        # The two estimates differ by a few units, which must not pass for a gap between models.
        if any(found.decisive is not None for found in values.values()):
            for name, group in groups.items():
                if values[name].decisive is None and group["posterior"].attrs["method"] == "ml":
                    values[name] = one_step(group)[0]
    return values, weighted


def only_some_see_groups(fits: Mapping[Any, Result]) -> str:
    """Return a remark if `DIF` fits stand beside fits that know nothing of the persons' groups."""
    groups = {name: checked_groups(result) for name, result in fits.items()}
    seeing = [name for name, fit in groups.items() if "group" in fit["posterior"].dims]
    has_dif = any(class_of(fit).has_dif for fit in groups.values())
    return (
        f"Only {listing(seeing)} sees the persons' groups, so it gains from any difference in "
        "their mean ability, even if no item has DIF. `dif_table` tests for that."
    ) * (has_dif and len(seeing) < len(fits))


def _values(groups: dict[str, xr.Dataset], ic: str, progress: bool) -> Pointwise:
    """Return the values from the draws, unless those come from a poor normal approximation.

    Under a normal likelihood, a draw lies on average half a unit a parameter below the maximum.
    """
    if UNLINKED in groups.get("sample_stats", ()):  # a bank's errors are no part of the fit
        model: Any = model_of(groups)
        posterior = draws_of(model, model.constrain(groups["sample_stats"][UNLINKED].values))
        others = {name: group for name, group in groups.items() if name != "log_likelihood"}
        groups = restored(others | {"posterior": posterior.assign_attrs(groups["posterior"].attrs)})
    if groups["posterior"].attrs["kind"] != APPROXIMATION or _unit(groups) == "cell":
        return pointwise(groups, ic, progress)
    found, values = groups["estimate"].attrs, groups["log_likelihood"]["response"]
    are_many = values.sizes["person"] >= _PERSONS_A_PARAMETER * found["n_parameters"]
    is_slow = (are_many and values.size > _MOST_VALUES) or is_slow_by_draw(groups)
    is_slow &= groups["posterior"].attrs["method"] == "ml"
    if is_slow or groups["estimate"].keys() & {WITHIN, LINKING}:
        return one_step(groups)[0]
    drawn = pointwise(groups, ic, progress)
    fall = found["loglik"] - drawn.mean_loglik.sum()
    is_plain = "log_prior" not in found and not found["on_bound"]
    if is_plain and abs(fall - found["n_parameters"] / 2) <= _MOST_EXCESS:
        return drawn
    stepped, n_parameters = one_step(groups)
    return drawn if abs(fall - n_parameters / 2) <= _MOST_EXCESS else stepped


def _checked(result: Result, name: str) -> dict[str, xr.Dataset]:
    groups = checked_groups(result, name)
    posterior, estimate = groups["posterior"], groups.get("estimate", xr.Dataset())
    if not class_of(groups).unit:
        raise InputError(
            f"{name} is the fit of a private table, which is one observation, so nothing can be "
            "left out. `goodness_of_fit` tests a hypothesis about it."
        )
    if (n_draws := posterior.sizes["chain"] * posterior.sizes["draw"]) < _FEWEST_DRAWS:
        raise InputError(f"{name} has {n_draws} draws; comparing needs {_FEWEST_DRAWS} or more.")
    flags = (estimate.get(f"{name}_flag", 0) for name in ("ability", "difficulty"))
    if any(np.any(flag == Flag.ON_THE_BOUND) for flag in flags):
        raise InputError(
            f"The bound of {name} holds back values that have finite estimates. Their draws do "
            "not vary, which would flatter the fit. Raise `bound`, or leave it out."
        )
    groups = restored(groups)
    if not groups["log_likelihood"]["response"].size:
        raise InputError(f"{name} has no cell between a person and an item with finite estimates.")
    return groups


def _unit(groups: dict[str, xr.Dataset]) -> str | None:
    """Return what a fit's criteria leave out: what its log-likelihood says, or else its model."""
    return groups.get("log_likelihood", xr.Dataset()).attrs.get("unit", class_of(groups).unit)


def _stacking_weights(elpd: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the mixture of the fits that predicts best; `elpd` is fits x persons."""
    from scipy.optimize import minimize

    density, share = np.exp(elpd - elpd.max(axis=0)), counts / counts.sum()

    def loss(weight: np.ndarray) -> tuple[float, np.ndarray]:
        mixture = np.maximum(weight @ density, 1e-300)
        # The Lagrange term, which is zero on the simplex, keeps the gradient small.
        return weight.sum() - 1 - np.log(mixture) @ share, 1 - density / mixture @ share

    found = minimize(
        loss,
        np.full(len(elpd), 1 / len(elpd)),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(elpd),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    weight = np.clip(found.x, 0, 1)
    return weight / weight.sum()


def pareto_limit(posterior: xr.Dataset) -> float:
    return min(1 - 1 / np.log10(posterior.sizes["chain"] * posterior.sizes["draw"]), 0.7)


def _reliability(
    name: Hashable, posterior: xr.Dataset, values: Pointwise, ic: str, unit: str
) -> dict[str, Any]:
    row: dict[str, Any] = {"max_pareto_k": values.pareto_k.max()} if ic == "loo" else {}
    if values.decisive is not None:
        doubtful, why = values.decisive, "too much influence on an estimate for one step to tell"
    elif ic == "loo":
        limit = pareto_limit(posterior)
        doubtful, why = ~(values.pareto_k <= limit), f"a Pareto k above {limit:.2f}"
    else:
        doubtful = values.penalty > _MAX_WAIC_PENALTY
        why = f"a log-likelihood variance above {_MAX_WAIC_PENALTY}"
    if doubtful.any():
        warn(f"{ic.upper()} is unreliable for {name!r}: {doubtful.sum()} {unit}s have {why}.")
    if values.impossible.any():
        warn(
            f"{ic.upper()} is optimistic for {name!r}: draws with tied intercepts give "
            f"{values.impossible.sum()} persons no probability, and were left out for them."
        )
    converged = bool(posterior.attrs["converged"])
    if not converged:
        warn(f"The fit {name!r} did not converge, so its {ic.upper()} may mislead.")
    if biased := posterior.attrs["method"] == "gvem":
        warn(
            f"The {ic.upper()} of {name!r} is that of GVEM's approximate estimates, and "
            "understates the model's. Refit by `ml` to compare models."
        )
    unreliable = int((doubtful | values.impossible).sum())
    flags = {"unreliable": unreliable, "warning": bool(unreliable) or not converged or biased}
    basis = "draws" if values.decisive is None else "one step"
    return row | flags | {"kind": posterior.attrs["kind"], "basis": basis}
