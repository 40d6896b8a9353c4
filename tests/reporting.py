"""Writes measured tables into the manual, between `<!-- name -->` and `<!-- /name -->`."""

import os
import re
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"


def markdown(table):
    def cell(value):
        return "" if pd.isna(value) else f"{value:.3f}" if isinstance(value, float) else str(value)

    table = table.reset_index(allow_duplicates=True)
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)


def publish(page, name, *blocks):
    """Print tables and sentences. With RRC_WRITE_DOCS=1, also put them in a page of the manual."""
    text = "\n\n".join(x if isinstance(x, str) else markdown(x) for x in blocks)
    print(f"\n## {name}\n\n{text}", flush=True)
    if os.environ.get("RRC_WRITE_DOCS") == "1":
        path = DOCS / page
        pattern = rf"(<!-- {name} -->).*?(<!-- /{name} -->)"
        old = path.read_text()
        new, found = re.subn(pattern, lambda m: f"{m[1]}\n\n{text}\n\n{m[2]}", old, flags=re.S)
        assert found == 1, f"{page} has no place for {name}"
        path.write_text(new)
