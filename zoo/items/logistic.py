"""Binary items: P(Y = 1) = guessing + (ceiling - guessing) * expit(intercept + slope . ability)."""

from typing import Any, ClassVar

import numpy as np

from ..parameters.blocks import Variables
from ..runtime.errors import InputError
from .family import PROBIT_SCALE, Claim, Family, Guess
from .graded import matching

ASYMPTOTES = ("guessing", "ceiling")

_FIRST_ASYMPTOTES = ((0.2, 0.95), (0.05, 0.99), (0.35, 0.85))  # by attempt


class TwoParameter(Family):
    name, is_binary = "2pl", True
    within: ClassVar[tuple[str, ...]] = ("3pl", "4pl")

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        every = Claim(np.ones((len(loads), 1), dtype=bool))
        return super().claims(loads) | dict.fromkeys(("intercept", *self.asymptotes), every)

    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        place = np.arange(self.possible.shape[1] + 1)
        cut = xp.where(place == 1, values["intercept"][..., :1], np.where(place, -np.inf, np.inf))
        return {"cut": cut} | {name: values[name] for name in self.asymptotes}

    def start(self, guess: Guess) -> Variables:
        share = guess.counts[:, 1:2] / guess.counts.sum(axis=1, keepdims=True)
        low, high = _FIRST_ASYMPTOTES[guess.attempt]
        guessing = np.minimum(low, 0.7 * share) * ("guessing" in self.asymptotes)
        ceiling = 1 - np.minimum(1 - high, 0.7 * (1 - share)) * ("ceiling" in self.asymptotes)
        below = (ceiling - share) / (ceiling - guessing)
        # From the loading of a response to that of the normal variate behind it.
        density = np.exp(-((np.log(1 / below - 1) / PROBIT_SCALE) ** 2) / 2) / np.sqrt(2 * np.pi)
        stretch = np.minimum(np.sqrt(share * (1 - share)) / (density * (ceiling - guessing)), 2.5)
        values = matching(guess._replace(loading=guess.loading * stretch), below)
        return values | {"guessing": guessing, "ceiling": ceiling}

    def check(self, values: Variables) -> None:
        ends = {name: values[name] for name in self.asymptotes}
        guessing, ceiling = ends.get("guessing", 0), ends.get("ceiling", 1)
        if not np.all((guessing >= 0) & (guessing < ceiling) & (ceiling <= 1)):
            raise InputError("`guessing` and `ceiling` must have 0 <= guessing < ceiling <= 1.")
        if not np.isfinite(values["intercept"][:, 0]).all():
            raise InputError("`intercept` must hold one finite number for each item.")


class OneParameter(TwoParameter):
    name, equal_slopes, must_rise = "1pl", True, True
    within = ("2pl", "3pl", "4pl")


class ThreeParameter(TwoParameter):
    name, asymptotes, attempts, must_rise = "3pl", ASYMPTOTES[:1], len(_FIRST_ASYMPTOTES), True
    within = ("4pl",)


class FourParameter(TwoParameter):
    name, asymptotes, attempts = "4pl", ASYMPTOTES, len(_FIRST_ASYMPTOTES)
    within = ()

    def standard_form(self, values: Variables) -> Variables:
        """Put the guessing value below the ceiling; swapping them only turns the logit round."""
        ends = [values[name] for name in ASYMPTOTES]
        sign = np.where(ends[1] < ends[0], -1, 1)
        turned = {name: values[name] * sign + 0.0 for name in ("slope", "intercept")}
        return turned | dict(zip(ASYMPTOTES, np.sort(ends, axis=0), strict=True))
