"""Priors. Where it can be, one is held as text such as ``"Normal(0, 2)"``, for a file to state."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..runtime.errors import InputError, listing
from .blocks import LOG_GAP, POSITIVE, Block

HIERARCHICAL = "hierarchical"
# Under the second, slopes are normal and independent of the intercepts, as in formats 1 and 2.
HIERARCHIES = HIERARCHICAL, "hierarchical-normal"

# The PyMC families whose random variables take these very arguments, by the name of the variable.
_WRITTEN = {
    "normal": ("Normal", "mu", "sigma"),
    "lognormal": ("LogNormal", "mu", "sigma"),
    "beta": ("Beta", "alpha", "beta"),
    "t": ("StudentT", "nu", "mu", "sigma"),
    "cauchy": ("Cauchy", "alpha", "beta"),
    "laplace": ("Laplace", "mu", "b"),
    "uniform": ("Uniform", "lower", "upper"),
}


class Prior(NamedTuple):
    """A continuous univariate PyMC distribution whose arguments are numbers, or lists by item.

    A prior that text cannot state has no `family`. Its `source` is a distribution or a function,
    which a result that was loaded no longer has.
    """

    text: str
    family: str = ""
    args: tuple[Any, ...] = ()
    kwargs: dict[str, Any] = {}  # noqa: RUF012
    source: Any = None

    @classmethod
    def of(cls, given: Any) -> Prior:
        """Return the prior for text, a PyMC distribution or a function."""
        if callable(given):
            name = getattr(given, "__name__", type(given).__name__)
            return cls(f"<{name.strip('<>')}>", source=given)
        if (op := getattr(getattr(given, "owner", None), "op", None)) is None:
            return cls.parse(given)
        from pytensor.graph.basic import Constant
        from pytensor.graph.traversal import graph_inputs

        from ..runtime.compat import without_c

        if given.name or not hasattr(op, "dist_params"):
            raise InputError(
                "A prior must be a distribution that belongs to no model, such as "
                "pm.Normal.dist(0, 2). For hyperpriors, give a function."
            )
        inputs = op.dist_params(given.owner) if op.name in _WRITTEN else []
        if not (inputs and all(isinstance(x, Constant) for x in graph_inputs(inputs))):
            return cls(f"<{op.name}>", source=given)
        family, *names = _WRITTEN[op.name]
        with without_c():
            values = [value.eval() for value in inputs]
        values = [(v.item() if v.size == 1 else v.tolist()) for v in values]
        return cls.parse(f"{family}({', '.join(map('{}={}'.format, names, values))})")

    @classmethod
    def parse(cls, text: Any) -> Prior:
        try:
            if text in HIERARCHIES or (text[0], text[-1]) == ("<", ">"):
                return cls(text)
            call: Any = ast.parse(text.strip(), mode="eval").body
            args = tuple(map(_numbers, call.args))
            kwargs = {word.arg: _numbers(word.value) for word in call.keywords}
            return cls(text, ast.unparse(call.func).removeprefix("pm."), args, kwargs)
        except (AttributeError, LookupError, SyntaxError, TypeError, ValueError):
            raise InputError(
                f"Cannot read the prior {text!r}. Give a PyMC distribution with finite numbers for "
                "arguments, such as pm.LogNormal.dist(0, 0.5), or as text 'LogNormal(0, 0.5)'."
            ) from None

    @property
    def is_shared(self) -> bool:
        """Whether it is text with single numbers, the same for every value."""
        return bool(self.family) and not any(map(np.ndim, (*self.args, *self.kwargs.values())))

    def on(self, block: Block) -> Prior:
        """Return the prior with each list of arguments as one value for each of a block's free."""
        return self._replace(
            args=tuple(by_free_value(block, value) for value in self.args),
            kwargs={name: by_free_value(block, value) for name, value in self.kwargs.items()},
        )

    def arguments(self, family: str, *names: str) -> tuple[Any, ...] | None:
        """Return the values, if this is `family` with just these arguments, by position or name."""
        given = dict(zip(names, self.args, strict=False)) | self.kwargs
        fits = given.keys() == set(names) and len(self.args) + len(self.kwargs) == len(names)
        return tuple(given[name] for name in names) if fits and self.family == family else None

    def dist(self, **options: Any) -> Any:
        import pymc as pm

        family: Any = getattr(pm, self.family, None)
        if pm.Continuous not in getattr(family, "__mro__", ()):
            raise InputError(f"The prior {self.text!r} is not a continuous distribution of PyMC.")
        # PyMC ignores some keywords that it does not know, such as `sd`.
        known = [name for name in inspect.signature(family.dist).parameters if "args" not in name]
        if unknown := [name for name in self.kwargs if name not in known]:
            raise InputError(
                f"{self.family} does not accept {listing(unknown)}; it takes {listing(known)}."
            )
        return family.dist(*self.args, **self.kwargs, **options)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return it at each value, along a new last dimension if the arguments are lists."""
        import pymc as pm
        from pymc.logprob.utils import ParameterValueError

        from ..runtime.compat import without_c

        try:
            with without_c(), np.errstate(all="ignore"):
                dist = self.dist()
                if dist.owner.op.ndim_supp:
                    raise ValueError("it is not univariate")
                return pm.logp(dist, values if self.is_shared else values[..., None]).eval()
        except InputError:
            raise
        except (TypeError, ValueError, NotImplementedError, ParameterValueError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"PyMC does not accept the prior {self.text!r}: {reason}") from None

    def check(self, block: Block) -> None:
        """Name a prior that has a bad argument or the wrong support, before any fitting."""
        text, tried = self.text, np.array([-15.0, 15.0, -0.01, -1.0])
        allowed = np.isfinite(self.log_density(tried))
        if block.link is not None and not allowed[:2].all():
            raise InputError(f"The {block.name} prior {text!r} must allow values from -15 to 15.")
        if block.scale == POSITIVE and allowed[2:].any():
            raise InputError(f"The prior {text!r} of {block.name} must be positive.")

    def lkj_shape(self) -> float:
        """Return the argument of a prior on correlations."""
        if not (self.is_shared and (values := self.arguments("LKJ", "eta"))):
            raise InputError(f"The correlations' prior must be as in 'LKJ(2)'; got {self.text!r}.")
        if values[0] <= 0:
            raise InputError(f"The argument of {self.text!r} must be positive.")
        return values[0]


def _numbers(node: Any) -> Any:
    values = np.array(ast.literal_eval(node), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError
    return values if values.ndim else float(values)


def by_entry(block: Block, values: Any, xp: Any = np) -> Any:
    """Return values in a block's shape. A vector has one for each row, such as each item."""
    rows = values[:, None] if values.ndim == 1 < block.position.ndim else values
    return xp.broadcast_to(rows, block.position.shape)


def by_free_value(block: Block, argument: Any) -> Any:
    """Return a prior's argument as it is if it is a number, or else for each free value."""
    if not np.ndim(argument):
        return argument
    try:
        entries = by_entry(block, argument)
    except ValueError:
        raise InputError(
            f"An argument of the prior of {block.name} has the shape {argument.shape}. It must be "
            f"a number, one for each {block.dims[0]}, or of the shape {block.position.shape}."
        ) from None
    free = entries[block.first_entry]
    values, before = block.entries(entries, block.first_entry)
    untied = (free[block.position] != entries)[block.is_free].any()
    if untied or (values != before)[block.links == LOG_GAP].any():
        raise InputError(
            f"The prior of {block.name} differs between values that are tied, or that are sorted "
            "within an item. Give those the same."
        )
    return free


def choose_priors(asked: Any, named: Mapping[str, Mapping[str, str]]) -> dict[str, Prior]:
    """Resolve a set's name, or a mapping that replaces some of the set called ``default``."""
    if asked is None or isinstance(asked, str):
        if (asked := asked or "default") not in named:
            raise InputError(f"There are no priors named {asked!r}; choose from {listing(named)}.")
        asked = named[asked]
    if not isinstance(asked, Mapping) or set(asked) - set(named["default"]):
        raise InputError(
            f"`priors` must be one of {listing(named)}, or a mapping with the keys "
            f"{listing(named['default'])}; got {asked!r}."
        )
    return {name: Prior.of(given) for name, given in {**named["default"], **asked}.items()}
