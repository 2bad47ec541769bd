"""`fit`: one entry to every method."""

import inspect
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from ..posteriors.format import Outcome, assemble, problems_of
from ..posteriors.information_criteria import CRITERIA
from ..zoo.models.base import BaseModel
from ..zoo.models.methods import METHODS
from ..zoo.runtime.compat import Result, pytensor_defaults
from ..zoo.runtime.cores import thread_pool
from ..zoo.runtime.errors import InputError, listing, one_of, probability, warn, whole_number
from ..zoo.runtime.interrupts import interruptible
from .run import Run

_DRAWS = 1000
_CHAINS = 4  # of a sampler, which is a method that has the option `tune`
# The checks of the options that several methods have.
_CHECKS: dict[str, Any] = {
    "max_iterations": partial(whole_number, least=1, most=10_000_000),
    "criterion": partial(one_of, choices=CRITERIA),
    "target_accept": probability,
}
_STARTING = ("start", "starts")  # options of every method of an item model


def fit(
    model: BaseModel,
    method: str | None = None,
    *,
    seed: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Result:
    """Fit a model.

    Parameters
    ----------
    model : ItemModel or one of its presets, Rasch, Diagnosis or PrivateTable
        If you have edited its graph ``pymc``, ``nuts`` samples that, and other methods refuse.
    method : str, optional
        One of ``model.methods``; the first is the default.
    seed : int, optional
        The same seed gives the same draws on any number of cores. By default one is chosen at
        random and recorded in the result.
    draws, chains : int
        Draws kept in each chain: 1,000 by default, and for ``robust`` and ``ml1`` 10,000. Samplers
        run 4 chains by default; the other methods make one set from a normal approximation.
    cores : int, optional
        By default, all that are available.
    progress : bool, optional
        By default, bars are shown on a terminal and in a notebook.
    **options
        Every method of an item model or DIF, and ``ml`` for Diagnosis: `start`, a fit of a related
        model to start from, and `starts`, which makes that many starts by adding random ones.
        ``fiducial``: `tune`, `bound`, `sweeps`. ``nuts``: `tune`, `target_accept`. ``ml``,
        ``robust`` and ``ml1``: `max_iterations`. ``gvem``: `max_iterations`, and
        `bootstrap`, `batch_size` and `forget_rate`, or for DIF `criterion`. ``lasso``:
        `max_iterations`, `criterion`. ``cml`` and ``jml``: `variance`, `max_iterations`.
        ``jml``: `bound`, which also makes it the default.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        The type that `pm.sample` returns, with the groups ``posterior``, ``log_likelihood``,
        ``observed_data`` and ``constant_data``, and ``estimate`` or ``sample_stats``. Every
        problem with the fit is issued as an `ItemzooWarning` and kept in ``posterior.attrs``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1)
    >>> round(result.estimate.attrs["loglik"], 2)
    -2658.81
    """
    if not isinstance(model, BaseModel):
        raise InputError(f"`fit` takes a model, such as Graded(data); got {type(model).__name__}.")
    options = {n: value for n, value in options.items() if value is not None or n not in _STARTING}
    method, module, known = resolved(model, method, options)
    ignoring = []
    if ignored := listing(model.ignored_priors(method)):
        users = [other for other in model.methods if not model.ignored_priors(other)]
        advice = f"; {listing(users)} can use them" * bool(users)
        ignoring = [f"The method {method!r} ignores the model's priors on {ignored}{advice}."]
    draws = getattr(module, "DRAWS", _DRAWS) if draws is None else draws
    if chains is None:
        chains = _CHAINS if "tune" in known else 1
    settings, options = Run.checked(seed, draws, chains, cores, progress), known | options
    for name in sorted(_CHECKS.keys() & known):
        options[name] = _CHECKS[name](name, options[name])
    # Threads share out chunks of persons. BLAS's own would make rounding depend on the machine.
    with thread_pool(settings.cores), pytensor_defaults(), interruptible():
        run = import_module(".nuts", __package__).run_edited if model.is_edited else module.run
        model = model.for_method(method)
        starting = {name: options[name] for name in _STARTING if name in options.keys() - known}
        if starting:
            model = import_module(".starts", __package__).started(model, settings.seed, **starting)
        outcome = run(model, settings, **{name: options[name] for name in known})
        outcome = outcome._replace(problems=[*outcome.problems, *ignoring])
        options.pop("start", None)  # a result cannot hold another
        options |= outcome.chosen
        return result_of(model, outcome, method, options, settings)


def result_of(
    model: BaseModel, outcome: Outcome, method: str, options: dict, settings: Run, names: Any = None
) -> Result:
    """Finish an outcome, assemble its result and issue its warnings.

    Of a graph's further `Deterministic` variables, only those in `names` are kept, by default all.
    """
    model = outcome.model or model
    module = _module_of(model, method if method in METHODS else "nuts")
    if hasattr(module, "finished"):
        outcome = module.finished(model, outcome)
    if outcome.model or model.added:
        outcome = import_module(".graph.outcome", __package__).completed(model, outcome, names)
    options = options | {"draws": settings.draws, "chains": settings.chains}
    result = assemble(model, outcome, method, options, settings.seed, settings.cores)
    for problem in problems_of(result):
        if problem not in model.cautions:
            warn(problem)
    return result


def _module_of(model: BaseModel, method: str) -> ModuleType:
    return import_module(f".{METHODS[method].modules[model.model_kind]}", __package__)


def resolved(
    model: BaseModel, method: str | None, options: dict[str, Any]
) -> tuple[str, ModuleType, dict[str, Any]]:
    """Return the method's name, its module and its options' defaults, or why it cannot be used."""
    if method is None:
        method = "jml" if "bound" in options and "jml" in model.methods else model.methods[0]
    model.check_method(method)
    module = _module_of(model, method)
    known = {
        name: parameter.default
        for name, parameter in inspect.signature(module.run).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    offered = [*known, *_STARTING * (model.family == "items")]
    if unknown := sorted(options.keys() - offered):
        raise InputError(
            f"The method {method!r} has no option {listing(unknown)}; it has {listing(offered)}."
        )
    return method, module, known
