"""Priors written as text, such as ``"Normal(0, 2)"``, so that a saved result can state them."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..runtime.errors import InputError, listing


class Prior(NamedTuple):
    """A continuous univariate PyMC distribution with numbers for arguments."""

    text: str
    family: str
    args: tuple[float, ...]
    kwargs: dict[str, float]

    @classmethod
    def parse(cls, text: Any) -> Prior:
        try:
            call: Any = ast.parse(text.strip(), mode="eval").body
            args = tuple(float(ast.literal_eval(value)) for value in call.args)
            kwargs = {word.arg: float(ast.literal_eval(word.value)) for word in call.keywords}
            if not np.isfinite([*args, *kwargs.values()]).all():
                raise ValueError
            return cls(text, ast.unparse(call.func).removeprefix("pm."), args, kwargs)
        except (AttributeError, SyntaxError, TypeError, ValueError):
            raise InputError(
                f"Cannot read the prior {text!r}. Write it as text: a PyMC distribution with "
                "finite numbers for arguments, such as 'LogNormal(0, sigma=0.5)'."
            ) from None

    def arguments(self, family: str, *names: str) -> tuple[float, ...] | None:
        """Return the values, if this is `family` with just these arguments, by position
        or by name."""
        given = dict(zip(names, self.args, strict=False)) | self.kwargs
        fits = given.keys() == set(names) and len(self.args) + len(self.kwargs) == len(names)
        return tuple(given[name] for name in names) if fits and self.family == family else None

    def dist(self, **options: Any) -> Any:
        return self._family().dist(*self.args, **self.kwargs, **options)

    def variable(self, name: str, dims: tuple[str, ...] | None) -> Any:
        """Add a variable with this prior to the PyMC model in context."""
        return self._family()(name, *self.args, **self.kwargs, dims=dims)

    def transform(self) -> tuple[Any, list[Any]]:
        """Return PyMC's map to the whole line, or None, and the inputs that it takes."""
        import pymc as pm

        with pm.Model(model=None) as graph:
            variable = self.variable("value", None)
        return graph.rvs_to_transforms[variable], variable.owner.inputs

    def log_density(self, values: np.ndarray) -> np.ndarray:
        import pymc as pm
        from pymc.logprob.utils import ParameterValueError

        from ..runtime.compat import without_c

        try:
            with without_c(), np.errstate(all="ignore"):
                dist = self.dist()
                if dist.ndim:
                    raise ValueError("it is not univariate")
                return pm.logp(dist, values).eval()
        except InputError:
            raise
        except (TypeError, ValueError, NotImplementedError, ParameterValueError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"PyMC does not accept the prior {self.text!r}: {reason}") from None

    def _family(self) -> Any:
        import pymc as pm

        family: Any = getattr(pm, self.family, None)
        if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
            raise InputError(f"The prior {self.text!r} is not a continuous distribution of PyMC.")
        # PyMC ignores some keywords that it does not know, such as `sd`.
        known = [
            name
            for name in inspect.signature(getattr(pm, self.family).dist).parameters
            if "args" not in name
        ]
        if unknown := [name for name in self.kwargs if name not in known]:
            raise InputError(
                f"{self.family} does not accept {listing(unknown)}; it takes {listing(known)}."
            )
        return family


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
    return {name: Prior.parse(text) for name, text in {**named["default"], **asked}.items()}
