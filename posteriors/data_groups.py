"""Responses, or a release, to and from a result's ``observed_data`` and ``constant_data``."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.data.answers import Answers, Choices
from ..zoo.data.background import Background, Roles
from ..zoo.data.coding import Coding
from ..zoo.data.responses import Cells, Responses
from ..zoo.models.private.release import Release, from_json, to_json
from .migration import coding_of

# A larger table that is mostly empty is kept as its observed cells, at 5 bytes each.
_MAX_SPARSE_TABLE = 50_000_000

SPARE = "fitted_data"  # a group with both, since PyMC's predictive functions replace them


def plain(labels: pd.Index) -> np.ndarray:
    """Labels in a type that netCDF stores and gives back unchanged."""
    return labels.to_numpy() if labels.dtype.kind in "iuf" else np.array(list(map(str, labels)))


def data_groups(data: Responses | Release) -> dict[str, xr.Dataset]:
    if isinstance(data, Release):
        counts = xr.Dataset(
            {"count": ("cell", list(data._counts))}, {"cell": list(data.categories)}
        )
        public = xr.Dataset({"total": data.total}, attrs={"release": to_json(data)})
        return {"observed_data": counts, "constant_data": public}
    coords = {"person": plain(data.persons), "item": list(data.items)}
    constant = xr.Dataset({"answered": ("person", data.answered)}, coords=coords)
    constant.attrs["categories"] = json.dumps(data.categories)
    constant.attrs["notes"] = json.dumps(data.notes)
    if data.set_aside:
        constant.attrs["set_aside"] = json.dumps(data.set_aside)
    if data.groups is not None:
        constant["group"] = ("person", plain(data.groups))
    if data.coding != Coding():
        constant.attrs["coding"] = json.dumps(data.coding.as_json())
    if data.raw_answers:
        constant = _with_answers(constant, data.raw_answers)
    if data.background:
        constant = _with_background(constant, data.background)
    cells, size = data.cells, len(data.persons) * len(data.items)
    if size > _MAX_SPARSE_TABLE and size > 5 * len(cells.code):
        observed = xr.Dataset({"response": ("cell", cells.code)})
        constant["cell_item"] = ("cell", cells.item)
    else:
        observed = xr.Dataset({"response": (("person", "item"), data.codes)}, coords=coords)
    return {"observed_data": observed, "constant_data": constant}


def with_spare(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Add the spare group, unless there is one. It shares the others' arrays."""
    constant = groups["constant_data"]
    return {
        **groups,
        SPARE: groups.get(SPARE) or constant.assign(groups["observed_data"].data_vars),
    }


def is_replaced(groups: dict[str, xr.Dataset]) -> bool:
    """Whether PyMC or `predictive` has put groups of its own in the place of the two."""
    constant, observed = (
        groups.get(name, xr.Dataset()) for name in ("constant_data", "observed_data")
    )
    return "created_at" in observed.attrs or not {"categories", "release"} & constant.attrs.keys()


def from_spare(spare: xr.Dataset) -> dict[str, xr.Dataset]:
    name = "count" if "release" in spare.attrs else "response"
    return {"observed_data": spare[[name]].drop_attrs(), "constant_data": spare.drop_vars(name)}


def data_of(groups: dict[str, xr.Dataset]) -> Responses | Release:
    release = groups["constant_data"].attrs.get("release")
    return from_json(release, "in this result") if release else responses_of(groups)


def responses_of(groups: dict[str, xr.Dataset]) -> Responses:
    response, constant = groups["observed_data"]["response"], groups["constant_data"]
    if "cell" in response.dims:
        start = np.concatenate([[0], np.cumsum(constant["answered"].values)])
        cells = Cells(start, constant["cell_item"].values, response.values)
    else:
        cells = Cells.from_codes(response.transpose("person", "item").values)
    categories = json.loads(constant.attrs["categories"])
    return Responses(
        cells,
        items=tuple(map(str, constant["item"].values)),
        persons=pd.Index(constant["person"].values),
        categories={item: tuple(labels) for item, labels in categories.items()},
        groups=pd.Index(constant["group"].values) if "group" in constant else None,
        notes=tuple(json.loads(constant.attrs["notes"])),
        raw_answers=_answers_in(constant) if "answers" in constant.attrs else None,
        background=_background_in(constant) if "background" in constant.attrs else None,
        set_aside=tuple(json.loads(constant.attrs.get("set_aside", "[]"))),
        coding=coding_of(constant),
    )


def _with_background(constant: xr.Dataset, background: Background) -> xr.Dataset:
    """Add the covariates, weights and design as one table of numbers; text is numbered."""
    table, levels = background.table.copy(deep=False), {}
    for name in table.select_dtypes(exclude="number"):
        codes, labels = pd.factorize(table[name])
        table[name], levels[name] = np.where(codes < 0, np.nan, codes), list(labels)
    described = {"columns": list(table), "levels": levels, "roles": background.roles._asdict()}
    constant = constant.assign(background=(("person", "column"), table.to_numpy(float)))
    return constant.assign_attrs(background=json.dumps(described))


def _background_in(constant: xr.Dataset) -> Background:
    described = json.loads(constant.attrs["background"])
    table = pd.DataFrame(constant["background"].values, columns=described["columns"])
    for name, labels in described["levels"].items():
        table[name] = table[name].map(dict(enumerate(labels)))
    roles: dict = {n: tuple(v) if isinstance(v, list) else v for n, v in described["roles"].items()}
    return Background(table, Roles(**roles))


def _with_answers(constant: xr.Dataset, answers: Answers) -> xr.Dataset:
    """Add the raw options and the not-reached cells, item after item, and what divides them."""
    choices, late = answers.choices.values(), answers.not_reached
    arrays = {
        "option_person": ("choice", [choice.persons for choice in choices]),
        "option": ("choice", [choice.chosen for choice in choices]),
        "not_reached_person": ("not_reached_cell", list(late.values())),
    }
    described = {
        "options": {item: choice.options for item, choice in answers.choices.items()},
        "n_choices": {item: len(choice.chosen) for item, choice in answers.choices.items()},
        "n_not_reached": {item: len(persons) for item, persons in late.items()},
    }
    variables = {n: (dim, np.concatenate(parts)) for n, (dim, parts) in arrays.items() if parts}
    return constant.assign(variables).assign_attrs(answers=json.dumps(described))


def _answers_in(constant: xr.Dataset) -> Answers:
    described = json.loads(constant.attrs["answers"])

    def by_item(name: str, sizes: dict[str, int]) -> dict[str, np.ndarray]:
        ends = np.cumsum(list(sizes.values()))[:-1]
        return dict(zip(sizes, np.split(constant[name].values, ends), strict=True)) if sizes else {}

    persons, chosen = (by_item(n, described["n_choices"]) for n in ("option_person", "option"))
    options = described["options"].items()
    return Answers(
        choices={i: Choices(persons[i], chosen[i], tuple(labels)) for i, labels in options},
        not_reached=by_item("not_reached_person", described["n_not_reached"]),
    )
