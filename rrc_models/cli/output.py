"""What the commands print and write."""

import json
import math
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import pandas as pd
import xarray as xr

import rrc_models as rrc
from rrc_models import InputError
from rrc_models.cli.messages import printable
from rrc_models.cli.options import Given
from rrc_models.counts.panel import Labels
from rrc_models.results.long_tables import as_text, write_csv
from rrc_models.support.safe_files import replacing

_ENDINGS = {"output": (".nc", ".nc4", ".csv"), "plot": (".png", ".svg", ".pdf", ".jpg", ".jpeg")}
_ENDINGS["save-fit"] = (".nc", ".nc4")
_MOST_ROWS = 200


def check_targets(given: Given) -> None:
    """Refuse a file that cannot be written, or that is an input, before the work starts."""
    for flag, endings in _ENDINGS.items():
        if (target := given.get(flag.replace("-", "_"))) is None:
            continue
        path = Path(target).expanduser()
        if path.suffix.lower() not in endings:
            raise InputError(f"--{flag} {path} must end in one of {', '.join(endings)}.")
        if not path.parent.is_dir():
            raise InputError(f"--{flag}: the folder {path.parent} does not exist.")
        if path.exists() and os.path.samefile(path, Path(given["file"]).expanduser()):
            raise InputError(f"--{flag} {path} would overwrite the counts. Choose another name.")


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"


def show(title: str, table: pd.DataFrame) -> None:
    labelled = table.index.names != [None]
    text = table.to_string(
        index=labelled,
        index_names=False,
        float_format=_number,
        na_rep="-",
        max_rows=_MOST_ROWS,
        min_rows=20,
        line_width=max(shutil.get_terminal_size((120, 24)).columns, 100) if labelled else None,
    )
    lines = [title, *(line.rstrip() for line in text.split("\n"))]
    if len(table) > _MOST_ROWS:
        lines.append(f"These are 20 of {len(table):,} rows. --output and --json give them all.")
    click.echo(printable("\n".join(lines)) + "\n")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return list((table if table.index.names == [None] else table.reset_index()).to_dict("records"))


def show_json(content: dict[str, Any]) -> None:
    def spelled(value: Any) -> str:
        return (
            value.isoformat().removesuffix("T00:00:00")
            if hasattr(value, "isoformat")
            else str(value)
        )

    click.echo(json.dumps(_plain(content), indent=2, default=spelled, allow_nan=False))


def _with_keys(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    """Put the series' keys after their labels, as `to_long` does."""
    if "series" not in table.index.names:
        return table
    table = table.reset_index()
    rows = result.get_index("series").get_indexer(pd.Index(table["series"]))
    for at, (name, values) in enumerate(Labels.of(result).about.items(), 1):
        table.insert(at, f"{name}_" if name in table else name, values.values[rows])
    return table


def show_csv(table: pd.DataFrame) -> None:
    click.echo(printable(as_text(table).to_csv(index=False, lineterminator="\n")), nl=False)


def write(given: Given, result: xr.Dataset, table: pd.DataFrame, draw: Callable[[], Any]) -> None:
    """Write the files that the options ask for."""
    if given["output"] and given["output"].lower().endswith(".csv"):
        write_csv(_with_keys(table, result), given["output"])
    elif given["output"]:
        rrc.save(result, given["output"])
    if given["plot"]:
        import matplotlib

        matplotlib.use("agg")
        axes = draw()
        figure = (axes if hasattr(axes, "figure") else axes[0]).figure
        with replacing(given["plot"]) as draft:
            figure.savefig(draft, format=Path(given["plot"]).suffix[1:].lower(), dpi=150)
