"""A study's folder: its specification, and a file for each replication that has ended."""

import json
import os
from contextlib import suppress
from pathlib import Path

from ...zoo.runtime.errors import InputError, listing, warn
from ...zoo.runtime.writing import make_folder, write
from .replication import Record
from .specification import Specification

FORMAT_VERSION = 1
TABLES = ("table", "parameters", "times", "failures")
PLOTS = {"study.png": "plot", "calibration.png": "plot_calibration", "ranks.png": "plot_ranks"}

Key = tuple[int, int]  # the replication, and the condition's position


class Store:
    def __init__(self, path: str | os.PathLike[str], spec: Specification) -> None:
        self.folder, self.spec = make_folder(path), spec
        file, wanted = self.folder / "study.json", spec.as_text()
        if file.exists():
            self._check(file.read_bytes(), wanted)
        else:
            ours = ["replications", *PLOTS, *(f"{name}.csv" for name in TABLES)]
            if taken := [name for name in ours if (self.folder / name).exists()]:
                raise InputError(
                    f"{str(path)!r} holds {listing(taken)} but no study.json. Choose another."
                )
            saved = {"format_version": FORMAT_VERSION, "specification": wanted}
            write(file, json.dumps(saved, indent=1).encode())
        self._files = make_folder(self.folder / "replications")

    def _check(self, content: bytes, wanted: dict[str, str]) -> None:
        where = repr(str(self.folder))
        try:
            saved = json.loads(content)
            is_later = saved["format_version"] > FORMAT_VERSION
            theirs = {} if is_later else saved["specification"]
            changed = [name for name in wanted | theirs if wanted.get(name) != theirs.get(name)]
        except (ValueError, KeyError, TypeError, AttributeError):
            message = f"The study.json in {where} is not itemzoo's, or is damaged."
            raise InputError(message) from None
        if is_later:
            raise InputError(f"The study in {where} is in a later format. Upgrade itemzoo.")
        if changed:
            raise InputError(
                f"{where} holds a study whose specification differs in {listing(changed)}. Choose "
                "another folder. To add replications, use the `replications` option."
            )

    def _file(self, key: Key) -> Path:
        return self._files / f"{key[1]:03}-{key[0]:05}.json"

    def save(self, key: Key, record: Record) -> None:
        write(self._file(key), json.dumps(record).encode())

    def saved(self, keys: list[Key]) -> dict[Key, Record]:
        records, found = {}, [key for key in keys if self._file(key).exists()]
        for key in found:
            with suppress(OSError, ValueError, KeyError, TypeError):
                record = json.loads(self._file(key).read_bytes())
                if [fit["method"] for fit in record["fits"]] == list(self.spec.methods):
                    records[key] = record
        if damaged := [self._file(key).name for key in found if key not in records]:
            warn(f"Damaged replications are run again: {listing(damaged)}.")
        return records
