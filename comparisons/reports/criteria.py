"""The section on LOO and WAIC."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...posteriors.plots.style import COLOURS, panels
from ...zoo.runtime.errors import InputError
from ..by_likelihood import METHODS
from ..compare import compare, compared, only_some_see_groups, pareto_limit
from ..criteria import Pointwise
from .blocks import Block, heading, picture, table
from .subjects import Subject

_MOST_VALUES = 1_000_000_000  # draws x persons or cells
_NOISE = 4  # a smaller difference in elpd is negligible, and its error unreliable


def criteria_section(fits: list[Subject]) -> tuple[list[Block], Subject]:
    """Return the section, and the fit that LOO ranks best among those comparable to the first."""
    if not fits[0].model.unit:
        return ["A release is one observation, so nothing can be left out."], fits[0]
    if len(fits) == 1:
        return ["These compare fits, and this report has only one."], fits[0]
    by_unit: dict[str, list[Subject]] = {}
    for fit in fits:
        by_unit.setdefault(fit.model.unit, []).append(fit)
    apart = "Rasch fits leave out a cell and the others a person, so the two cannot be compared."
    blocks, ranked = list[Block]([apart] * (len(by_unit) > 1)), fits
    for unit, alike in by_unit.items():
        left_out = "cluster" if alike[0].model.data.survey.design else unit
        blocks.append(heading(f"Predicting a {left_out} left out"))
        try:
            loo, values = _loo(alike)
            blocks += _criteria(alike, unit, loo, values)
            if unit == fits[0].model.unit:
                ranked = sorted(alike, key=lambda fit: loo.loc[fit.name, "rank"])
        except InputError as error:
            blocks.append(f"Left out: {error}")
    return blocks, next((fit for fit in ranked if fit.has_items), ranked[0])


def _loo(fits: list[Subject]) -> tuple[pd.DataFrame, dict[Hashable, Pointwise]]:
    stored = (fit.groups["log_likelihood"] for fit in fits if "log_likelihood" in fit.groups)
    if any(group["response"].size > _MOST_VALUES for group in stored):
        raise InputError("with so many draws and responses this takes long. Run `compare` itself.")
    return compared({fit.name: fit.result for fit in fits}, "loo", fits[0].progress)


def _criteria(
    fits: list[Subject], unit: str, loo: pd.DataFrame, values: dict[Hashable, Pointwise]
) -> Iterator[Block]:
    results = {fit.name: fit.result for fit in fits}
    waic = compared(results, "waic", fits[0].progress)[0]
    verdict = only_some_see_groups(results) or _verdict(loo)
    yield f"A higher elpd is better, and p is the effective number of parameters. {verdict}"
    alone = ("rank", "elpd_diff", "dse", "weight") * (len(fits) == 1)
    yield table("PSIS-LOO", loo, ("kind", "basis", *alone))
    yield table("WAIC", waic, ("kind", "basis", *alone))
    if len(fits) > 1 and all(fit.attrs["method"] in METHODS for fit in fits):
        aic, hidden = compare(results, "aic"), ("rank", "weight", "warning")
        yield table("AIC, BIC and likelihood-ratio tests", aic, hidden, decimals=1)
    if len(stepped := loo.index[loo["basis"] != "draws"]):
        yield (
            f"For {', '.join(stepped)}, a one-step estimate of LOO is better than one from the "
            "draws, so both tables have that."
        )
    limits = {f.name: pareto_limit(f.groups["posterior"]) for f in fits if f.name not in stepped}
    if not limits:
        return
    shapes: dict[Hashable, np.ndarray] = {name: values[name].pareto_k for name in limits}
    yield f"LOO can be trusted for a {unit} whose Pareto k is under the dashed line."
    yield picture("Pareto k", _plot_pareto(shapes, list(limits.values()), unit))


def _verdict(loo: pd.DataFrame) -> str:
    if len(loo) == 1:
        return ""
    behind = -loo["elpd_diff"] > np.maximum(2 * loo["dse"], _NOISE)
    best, rivals = loo.index[0], ", ".join(loo.index[~behind][1:])
    if rivals:
        verdict = f"{best} ranks first, but too narrowly to tell it from {rivals}."
    else:
        verdict = f"{best} predicts best, by more than {_NOISE} and more than two standard errors."
    return verdict + " The warnings above cast doubt on this." * bool(loo["warning"].any())


def _plot_pareto(shapes: dict[Hashable, np.ndarray], limits: list[float], unit: str) -> Figure:
    figure, all_axes = panels(len(shapes), 4, (3.0, 1.7), sharex=True)
    for place, (axes, (name, k)) in enumerate(zip(all_axes, shapes.items(), strict=True)):
        # An infinite or undefined k is as bad as any, so it joins the last bar.
        k = np.clip(np.nan_to_num(k, nan=np.inf), -0.5, 1.5)
        axes.hist(k, np.linspace(-0.5, 1.5, 41), color=COLOURS[place % len(COLOURS)], log=True)
        axes.axvline(limits[place], color="0.3", linestyle="--", linewidth=1)
        axes.set(xlabel="Pareto k", ylabel=f"{unit}s", ylim=(0.6, None))
        axes.set_title(str(name), parse_math=False)
    return figure
