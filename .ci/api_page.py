"""A hook of MkDocs that fills the API page with an entry for each public name."""

import itemzoo

# Of a model's methods only `simulate` is public, and these have theirs from another module.
SIMULATORS = {"Diagnosis": "diagnosis", "DIF": "dif", "Rasch": "rasch"}


def entry(name: str) -> str:
    """Return the instructions that make mkdocstrings show one name."""
    text = f"::: itemzoo.{name}\n"
    if name == "ItemModel":
        text += "    options: {members: [simulate]}\n"
    if name in SIMULATORS:
        text += "    options: {members: false}\n\n"
        text += f"::: itemzoo.zoo.models.{SIMULATORS[name]}.simulation.simulate\n"
        text += "    options: {heading_level: 3}\n"
    return text


def on_page_markdown(markdown: str, **others: object) -> str:
    names = sorted(itemzoo.__all__, key=str.lower)
    return markdown.replace("<!-- every public name -->", "\n".join(map(entry, names)))
