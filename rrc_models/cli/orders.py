"""The command `rrc orders`."""

import re
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import rrc_models as rrc
from rrc_models.cli import fitting, options, output
from rrc_models.cli.messages import say
from rrc_models.cli.stock_file import StockFile
from rrc_models.support import InputError, limits, show_some, whole_number

_NUMBERS = "lead_time holding shortage service fill_rate order_every on_hand"
_ARRIVES = re.compile(r"arriv(?:es|ing)[ _]?(\d+)", re.IGNORECASE)
_ORDERS_AHEAD = 8  # that the forecast reaches past the lead time, to see how long a leftover stays
_COLUMN = "A number, or a column of --stock."


def _arguments(given: options.Given, stock: StockFile | None) -> options.Given:
    """Return each number of `orders` from its flag, or from the column that is named like it."""
    found: options.Given = {}
    for name in _NUMBERS.split():
        text, flag = given[name], "--" + name.replace("_", "-")
        if text is not None and re.fullmatch(r"-?[\d.]+(e-?\d+)?", text):
            found[name] = options.number(text, flag)
        elif stock is not None and (text is not None or stock.has(name) or name == "on_hand"):
            found[name] = stock.column(text or name, flag)
        elif text is not None:
            raise InputError(f"{flag} {text} is no number. For a column, give --stock too.")
    if "lead_time" not in found:
        raise InputError("Give --lead-time: the whole steps that pass before an order comes.")
    if stock is None:
        if given["arriving"]:
            raise InputError("--arriving names a column of --stock. Give that file too.")
        return found
    numbered = {int(x[1]): x[0] for x in map(_ARRIVES.fullmatch, stock.names) if x}
    steps = dict(enumerate(given["arriving"], 1)) or numbered
    rows = {step: stock.column(name, "--arriving") for step, name in steps.items()}
    if 0 in rows:
        raise InputError("The steps of open orders count from 1. Name their columns by --arriving.")
    return found | ({"arriving": pd.DataFrame(rows).T} if rows else {})


def _by_label(arguments: options.Given, stock: StockFile, fit: xr.Dataset) -> options.Given:
    labels = stock.labels_for(fit)
    say(
        "Stock",
        f"used {show_some(stock.used, 20)}; left out {show_some(stock.unused) or 'nothing'}",
    )

    def labelled(x: Any) -> Any:
        if isinstance(x, pd.DataFrame):
            return x if labels is None else x.set_axis(labels, axis=1)
        if isinstance(x, pd.Series):
            return x.iloc[0] if labels is None else x.set_axis(labels)
        return x

    return {name: labelled(x) for name, x in arguments.items()}


@click.command()
@options.file_options
@click.option("--stock", help="A table with a row a series: on_hand, arrives_1, arrives_2, ...")
@click.option("--lead-time", help=f"The whole steps before an order comes. {_COLUMN}")
@click.option("--holding", help=f"The cost of a unit left at the end of a step. {_COLUMN}")
@click.option("--shortage", help=f"The cost of a lost sale, or of a step's back-order. {_COLUMN}")
@click.option("--service", help=f"In place of costs: the chance of no shortage. {_COLUMN}")
@click.option("--fill-rate", help=f"In place of costs: the share of demand met. {_COLUMN}")
@click.option("--order-every", help=f"The steps between orders; by default 1. {_COLUMN}")
@click.option("--on-hand", help=f"The stock now. {_COLUMN}")
@click.option("--arriving", multiple=True, help="The column of open orders for each step in turn.")
@click.option("--unmet", type=click.Choice(["lost", "backordered"]), default="lost")
@click.option(
    "--horizon", type=int, help="The steps to look ahead; by default those that are of use."
)
@click.option("--draws", type=int, help="The number of simulated paths.")
@click.option("--seed", type=int, default=0, show_default=True)
@options.model_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of tables.")
@click.option("--output", "-o", help="Write the orders (.nc) or their table (.csv).")
def orders(**given: Any) -> None:
    """Say how many units to order now, from the sales in FILE and the stock.

    FILE may also be a fit (.nc) from `rrc forecast --save-fit` or `rrc update`. A column of --stock
    that is named like an option, such as lead_time, stands in for it.
    """
    if given["stock"] is None and given["on_hand"] is None:
        raise InputError("Give the stock as --stock FILE, or as --on-hand 0 if there is none.")
    stock = None if given["stock"] is None else StockFile(given["stock"])
    arguments = _arguments(given, stock)
    output.check_targets(given)
    inputs: options.Given = {}
    if given["file"].lower().endswith((".nc", ".nc4")):
        fit, title = rrc.load(given["file"]), given["file"]
        if options.names_a_model(given) or given["pool"] or options.other_terms(given):
            raise InputError(f"{title} is fitted already. Drop the model's options.")
    else:
        fit, title, inputs = fitting.for_forecasts(given)
    arguments = arguments if stock is None else _by_label(arguments, stock, fit)
    lead, interval = (np.nanmax(arguments.get(x, 1)) for x in ("lead_time", "order_every"))
    needed = max(lead, 0) + max(interval, 1)
    horizon = needed + interval * _ORDERS_AHEAD * ("holding" in arguments)
    if "covariates" in fit or "exposure" in fit:  # They are known only so far ahead.
        horizon = max(min(horizon, fit.sizes.get("future_time", 0)), needed)
    horizon = whole_number("--horizon", given["horizon"] or int(horizon), 1, limits.MAX_HORIZON)
    settings = {"seed": given["seed"], "draws": given["draws"], "n_jobs": given["jobs"]}
    ahead = rrc.forecast(fit, horizon, paths=True, **settings, **inputs)
    plan = rrc.orders(ahead, unmet=given["unmet"], n_jobs=given["jobs"], **arguments)
    table = rrc.to_long(plan if "model" in plan.dims else plan.drop_vars("model", errors="ignore"))
    output.write(given | {"plot": None}, plan, table, lambda: None)
    if given["as_json"]:
        output.show_json({"model": title, "orders": output.records(table)})
    else:
        output.show(
            f"Orders from {title}", table.round(dict.fromkeys(table.select_dtypes(float), 3))
        )
