"""Simulated tests with many items: complete, sparse, and adaptive."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import itemzoo as iz


class Design(NamedTuple):
    """The truth, and one row for each response."""

    slope: pd.Series
    intercept: pd.Series
    ability: pd.Series
    rows: pd.DataFrame

    def table(self) -> pd.DataFrame:
        """Return the persons x items table of a design in which everyone answers everything."""
        responses = self.rows["response"].to_numpy().reshape(len(self.ability), -1)
        return pd.DataFrame(responses, columns=self.slope.index)

    def read(self) -> iz.Responses:
        return iz.read_responses(self.rows, person="person", long=("item", "response"))


def _truth(persons: int, items: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    slope = rng.lognormal(0.1, 0.35, items)
    return slope, -slope * rng.normal(0, 1.2, items), rng.normal(size=persons)


def _design(truth: tuple[np.ndarray, ...], item: np.ndarray, response: np.ndarray) -> Design:
    """`item` and `response` are persons x answers."""
    slope, intercept, ability = truth
    names = pd.Index([f"q{j}" for j in range(len(slope))])
    rows = {
        "person": np.repeat(np.arange(len(ability)), item.shape[1]),
        "item": pd.Categorical.from_codes(item.ravel(), names),
        "response": response.ravel().astype(np.int8),
    }
    return Design(
        pd.Series(slope, names), pd.Series(intercept, names), pd.Series(ability), pd.DataFrame(rows)
    )


def at_random(persons: int, items: int, seed: int, answers: int | None = None) -> Design:
    """Each person answers every item, or as many as `answers` that are chosen at random."""
    rng = np.random.default_rng(seed)
    slope, intercept, ability = truth = _truth(persons, items, rng)
    item = np.broadcast_to(np.arange(items), (persons, items))
    if answers:
        item = np.array([rng.choice(items, answers, replace=False) for _ in range(persons)])
    chance = expit(intercept[item] + slope[item] * ability[:, None])
    return _design(truth, item, rng.random(item.shape) < chance)


def adaptive(persons: int, items: int, seed: int, answers: int) -> Design:
    """Each item is drawn from the quarter of the bank nearest to the person's running estimate."""
    rng = np.random.default_rng(seed)
    slope, intercept, ability = truth = _truth(persons, items, rng)
    order, reach = np.argsort(-intercept / slope), items // 8
    difficulty, grid = (-intercept / slope)[order], np.linspace(-4, 4, 41)
    posterior = np.tile(np.exp(-(grid**2) / 2), (persons, 1))
    item, response = np.full((persons, answers), -1), np.zeros((persons, answers), bool)
    for turn in range(answers):
        centre = np.searchsorted(difficulty, posterior @ grid / posterior.sum(axis=1))
        centre, again = centre.clip(reach, items - reach), np.ones(persons, bool)
        while again.any():
            item[again, turn] = order[centre[again] + rng.integers(-reach, reach, again.sum())]
            again = (item[:, :turn] == item[:, [turn]]).any(axis=1)
        own = item[:, turn]
        response[:, turn] = rng.random(persons) < expit(intercept[own] + slope[own] * ability)
        chance = expit(intercept[own, None] + slope[own, None] * grid)
        posterior *= np.where(response[:, [turn]], chance, 1 - chance)
    return _design(truth, item, response)
