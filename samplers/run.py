"""The settings that every method takes."""

import secrets
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

from ..zoo.runtime.cores import checked_cores
from ..zoo.runtime.errors import InputError, whole_number
from ..zoo.runtime.progress import bar, is_shown
from ..zoo.runtime.seeds import MAX_SEED

MAX_DRAWN_VALUES = 500_000_000
MAX_DRAWS = 10_000_000


class Run(NamedTuple):
    seed: int
    draws: int
    chains: int
    cores: int
    progress: bool

    @classmethod
    def checked(
        cls, seed: int | None, draws: int, chains: int, cores: int | None, progress: bool | None
    ) -> "Run":
        return cls(
            seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, MAX_SEED),
            draws=whole_number("draws", draws, 1, MAX_DRAWS),
            chains=whole_number("chains", chains, 1, 1000),
            cores=checked_cores(cores),
            progress=is_shown(progress),
        )

    def check_size(self, n_parameters: int, tune: int = 0, least_tune: int = 0) -> None:
        whole_number("tune", tune, least_tune, MAX_DRAWS)
        if (self.draws + tune) * self.chains * n_parameters > MAX_DRAWN_VALUES:
            raise InputError(
                f"{self.chains} chains of {self.draws + tune:,} draws of {n_parameters:,} "
                f"parameters are past the limit of {MAX_DRAWN_VALUES:,} values. Keep draws and "
                f"tuning to {MAX_DRAWN_VALUES // (self.chains * n_parameters):,} a chain."
            )

    def bar(self, label: str, total: int | None) -> AbstractContextManager[Callable[[], None]]:
        """Show a progress bar, if asked to; yields the function that advances it by one."""
        return bar(label, total, self.progress)
