"""The section on how to get the same fits again."""

from collections.abc import Iterator
from typing import Any

from ...zoo.data.responses import Responses
from .blocks import Block
from .subjects import Subject

_MOST_LISTED = 500


def recipe_section(fits: list[Subject], prob: float) -> Iterator[Block]:
    yield (
        "A result does not record its file, so fill that in, with any options that you read it "
        "with; if the groups are several files, leave out the group column. On the same kind of "
        "machine and these versions, the same seed gives the same draws."
    )
    lines = ["import itemzoo as iz", "", "fits = {}"]
    source, groupings = None, list(dict.fromkeys(fit.grouping for fit in fits if fit.grouping))
    for fit in fits:
        if source != (source := _source(fit, groupings)):
            lines.append(f"data = {source}")
        if "graph" in fit.attrs or fit.attrs["method"] == "adopted":
            remark = "from your own PyMC code, which no result holds"
            lines.append(f"fits[{fit.name!r}] = ...  # {remark}")
            continue
        declaration = {k: v for k, v in fit.recorded("model").items() if k != "name" and v != []}
        if priors := declaration.pop("priors", None):  # a default one would count once it is given
            chosen = {name: priors[name] for name in fit.model.chosen_priors}
            declaration |= {"priors": chosen} if chosen else {}
        options = {"seed": int(fit.attrs["seed"])} | fit.recorded("options")
        lines.append(f"model = iz.{type(fit.model).__name__}({_arguments('data', declaration)})")
        first = f"model, {fit.attrs['method']!r}"
        lines.append(f"fits[{fit.name!r}] = iz.fit({_arguments(first, options)})")
    lines.append(f"iz.report(fits, 'report.html', prob={prob!r})")
    yield {"kind": "code", "text": "\n".join(lines)}
    by_versions: dict[str, list[str]] = {}
    for fit in fits:
        versions = ", ".join(f"{name} {v}" for name, v in fit.recorded("versions").items())
        by_versions.setdefault(versions, []).append(fit.name)
    for versions, names in by_versions.items():
        yield f"Versions behind {', '.join(names)}: {versions}."


def _source(fit: Subject, groupings: list[Any]) -> str:
    data = fit.model.data
    if not isinstance(data, Responses):
        return "iz.Release.load(FILE)"
    group = "" if data.groups is None else ", group=GROUP_COLUMN"
    if group and len(groupings) > 1:
        group += f"_{groupings.index(fit.grouping) + 1}"
    roles = data.background.roles._asdict().items() if data.background else ()
    group += "".join(f", {name}={value!r}" for name, value in roles if value or value == 0)
    if len(data.items) > _MOST_LISTED:
        return f"iz.read_responses(FILE{group})"
    scales = {i: list(labels) for i, labels in data.categories.items() if i not in data.key}
    same = not data.key and len(set(data.categories.values())) == 1
    options: dict[str, Any] = {"items": list(data.items)}
    options["categories"] = scales[data.items[0]] if same else scales
    options |= data.coding.as_arguments()
    options = {name: value for name, value in options.items() if value}
    return f"iz.read_responses({_arguments('FILE' + group, options)})"


def _arguments(first: str, named: dict[str, Any]) -> str:
    return ", ".join([first, *(f"{name}={value!r}" for name, value in named.items())])
