"""A released table, and its file."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from functools import cached_property
from math import isclose
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...data.readers.files import contents
from ...runtime.errors import InputError, one_of, whole_number
from ...runtime.writing import refuse_to_replace, write
from .budget import Budget, calibrated
from .counts import MAX_TOTAL, declared
from .mechanisms import McClureReiter, Mechanism, Noisy
from .noise import Gaussian, Laplace
from .optimal import Optimal, standard

FORMAT, FORMAT_VERSION = "itemzoo release", 1
MECHANISMS = (
    "optimal",
    "laplace",
    "truncated-laplace",
    "gaussian",
    "truncated-gaussian",
    "mcclure-reiter",
)
NOT_PRIVATE = "This release is NOT PRIVATE: its noise was simulated from a seed."

_SAVED = "private guarantee neighbours mechanism loss epsilon delta cell_epsilon _scale total"
_SAVED += " categories _counts _remap"


@dataclass(frozen=True, repr=False)
class Release:
    """A frequency table with noise, from `privatize` or `Release.load`. It holds no true count.

    Attributes
    ----------
    counts : pandas.Series
        The released counts by category. They need not add up to `total`.
    total : int
        The number of persons, which is public.
    mechanism, loss : str
        As given to `privatize`; a loss of your own is called ``custom``.
    epsilon, delta : float
        The guarantee for the whole release, for the relation that `neighbours` describes.
    cell_epsilon : float or None
        The budget of each cell. A Gaussian mechanism that was given `epsilon` has none.
    private : bool
        False if the noise was simulated from a seed.
    guarantee, neighbours : str
        The same in words.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.privatize([48, 83, 4, 24, 3], epsilon=1).save("release.json")
    >>> iz.Release.load("release.json").total
    162
    """

    categories: tuple[str, ...]
    _counts: tuple[int, ...]
    total: int
    mechanism: str
    loss: str | None
    private: bool
    epsilon: float
    delta: float
    cell_epsilon: float | None
    _scale: float
    _remap: tuple[int, ...] | None = None
    neighbours: ClassVar[str] = (
        "Two tables of the same public total, in which one person's category differs."
    )

    @property
    def counts(self) -> pd.Series:
        return pd.Series(self._counts, pd.Index(self.categories, name="category"), name="count")

    @property
    def guarantee(self) -> str:
        if not self.private:
            return NOT_PRIVATE
        delta = f" and delta = {self.delta!r}" if self.delta else ""
        return (
            f"The whole release is differentially private with epsilon = {self.epsilon!r}{delta}."
        )

    @cached_property
    def _mechanism(self) -> Mechanism:
        name, total, scale = self.mechanism, self.total, self._scale
        if name == "mcclure-reiter":
            return McClureReiter(total, scale)
        noise = Gaussian(scale) if name.endswith("gaussian") else Laplace(scale)
        if name != "optimal":
            return Noisy(total, noise, name.startswith("truncated"))
        if self._remap is None:
            return standard(total, noise, self.loss)
        return Optimal(total, Laplace(scale), np.array(self._remap))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the release as JSON, whole or not at all."""
        check_replaceable(path)
        write(path, f"{to_json(self)}\n".encode())

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Release:
        """Read a file that `save` wrote."""
        return from_json(contents(Path(path).expanduser()), repr(str(path)))

    def __repr__(self) -> str:
        loss = f" for the {self.loss} loss" if self.loss else ""
        return (
            f"{self.total:,} persons, released by the {self.mechanism} mechanism{loss}\n"
            f"{self.counts.to_string(header=False, max_rows=40)}\n{self.guarantee}\n"
            f"Neighbours: {self.neighbours}"
        )


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Refuse to save a release over a file of another kind."""

    def is_release(file: Path) -> bool:
        with file.open("rb") as opened:
            return FORMAT.encode() in opened.read(4096)

    refuse_to_replace(path, "a release", is_release)


def as_release(source: Any) -> Release:
    if isinstance(source, str | os.PathLike):
        return Release.load(source)
    if not isinstance(source, Release):
        raise InputError(
            f"Give a release from `privatize`, or its file; got {type(source).__name__}."
        )
    return source


def to_json(release: Release) -> str:
    fields: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION}
    fields |= {name.lstrip("_"): getattr(release, name) for name in _SAVED.split()}
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def from_json(text: str | bytes, name: str) -> Release:
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.get("format") != FORMAT:
        raise InputError(f"{name} is not a release from itemzoo's `privatize`, or is damaged.")
    try:
        if fields["format_version"] <= FORMAT_VERSION:
            return _checked(fields)
    except KeyError as error:
        raise InputError(f"The release {name} is damaged: it has no {error}.") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"The release {name} is damaged: {error}") from None
    raise InputError(f"{name} is a release in a later format. Upgrade itemzoo.")


def _checked(fields: dict[str, Any]) -> Release:
    mechanism = one_of("mechanism", fields["mechanism"], MECHANISMS)
    total = whole_number("total", fields["total"], 1, MAX_TOTAL)
    categories, loss, remap = declared(fields["categories"]), fields["loss"], None
    counts = tuple(
        whole_number("counts", n, -2 * MAX_TOTAL, 2 * MAX_TOTAL) for n in fields["counts"]
    )
    if len(counts) != len(categories) or not isinstance(fields["private"], bool):
        raise InputError("it needs a count for each category, and `private` true or false.")
    if mechanism == "optimal" and one_of("loss", loss, ("l1", "l2", "custom")) == "custom":
        remap = tuple(whole_number("remap", count, 0, total) for count in fields["remap"])
        if len(remap) != total + 1:
            raise InputError("its `remap` needs an entry for each count from 0 to the total.")
    budget = Budget(*(fields[name] for name in Budget._fields))
    whole = budget.epsilon if budget.cell_epsilon is None else None
    due = calibrated(mechanism, total, whole, budget.cell_epsilon, budget.delta)
    if not all(isclose(a or 0, b or 0, rel_tol=1e-6) for a, b in zip(budget, due, strict=True)):
        raise InputError("its `scale` and its guarantee do not agree.")
    release = Release(categories, counts, total, mechanism, loss, fields["private"], *budget, remap)
    if not release._mechanism.possible(np.array(counts)).all():
        raise InputError("it has a count that its mechanism cannot give.")
    return release
