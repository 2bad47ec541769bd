"""Hierarchical priors, under which log slope and difficulty are about bivariate normal.

A logarithm would bar the negative slopes of reversed items and of votes. So the normal variable is
asinh(slope / bend), where the bend is a multiple of the slopes' SD. That is their logarithm if they
lie well clear of zero, and nearly the slope itself if they have both signs. An intercept is divided
by its item's sqrt(bend^2 + slope^2), which likewise gives a difficulty or leaves an intercept.

Functions that take `xp` work on NumPy arrays and on graphs. `mean` and `sd` are by factor.
"""

from typing import Any

from .blocks import Block
from .layout import SHARED, Layout

MEAN_SD = 2.0  # of the normal priors on the means and on the trend
TREND = "intercept_trend"  # how far the intercepts rise with the steepness of their items
BEND = 1.5


def spread_prior(block: Block) -> tuple[float, float]:
    """Return the gamma shape and rate for a hierarchical prior's SD, which keep it off zero."""
    return 3.0, 5.0 if block.name == "slope" else 2.0


def by_steepness(xp: Any, layout: Layout, slope: Any, mean: Any, sd: Any) -> tuple[Any, Any]:
    """Return each free intercept's `stretch` and `excess`, from (..., items, factors) slopes.

    The intercept over its stretch is normal, around ``intercept_mean + intercept_trend * excess``.
    They are 1 and 0 at the mean slope, and wherever items share the slope or the intercept.
    """
    item, owner = layout.blocks["intercept"].first_entry[0], layout.item[layout.spans["intercept"]]
    elements, bend = layout.elements("slope")[item], BEND * sd
    is_own = (elements >= 0) & (layout.item[elements] != SHARED) & (owner[:, None] != SHARED)
    slope = xp.where(is_own, slope[..., item, :], mean)
    typical = (is_own * (bend**2 + mean**2)).sum(axis=-1) + ~is_own.any(axis=-1)
    excess = mean * (xp.arcsinh(slope / bend) - xp.arcsinh(mean / bend))
    return xp.sqrt(1 + (slope**2 - mean**2).sum(axis=-1) / typical), excess.sum(axis=-1)
