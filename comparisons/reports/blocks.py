"""What a page is made of. All text is plain; the template escapes it."""

import re
from base64 import b64encode
from io import BytesIO
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...zoo.runtime.table_text import as_csv, as_shown

_MOST_SHOWN = 300
_MOST_EXPORTED = 100_000

# A paragraph; or a `kind` and the values that the template shows of that kind.
Block = str | dict[str, Any]


def heading(words: str) -> Block:
    return {"kind": "heading", "text": words}


def picture(description: str, figure: Figure) -> Block:
    if engine := figure.get_layout_engine():  # for which `savefig` would draw everything twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(content := BytesIO(), format="png", dpi=130)
    png, width = b64encode(content.getvalue()).decode(), int(figure.get_figwidth() * 90)
    return {"kind": "picture", "text": description, "png": png, "width": width}


def table(
    caption: str,
    frame: pd.DataFrame,
    hidden: tuple[str, ...] = (),
    folded_past: int = 30,
    decimals: int = 3,
) -> Block:
    """`hidden` columns, and those with nothing in them, are only in the exported file."""
    shown = frame.head(_MOST_SHOWN).drop(columns=list(hidden), errors="ignore")
    shown = shown.dropna(axis=1, how="all").reset_index(allow_duplicates=True)
    rows = [
        [as_shown(value, column, "", decimals) for column, value in zip(shown, row, strict=True)]
        for row in shown.itertuples(index=False)
    ]
    return {
        "kind": "table",
        "caption": caption,
        "header": list(map(str, shown)),
        "numeric": [dtype.kind in "iuf" for dtype in shown.dtypes],
        "rows": rows,
        "length": len(frame),
        "folded": len(frame) > folded_past,
        "file": re.sub(r"\W+", "-", caption.lower()).strip("-")[:60] + ".csv",
        "csv": b64encode(as_csv(frame.head(_MOST_EXPORTED))).decode(),
        "exported": min(len(frame), _MOST_EXPORTED),
    }
