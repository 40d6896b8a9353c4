"""The option --as-of: a file of snapshots, or a log of changes."""

import click

from rrc_models.cli import options
from rrc_models.cli.two_time_tables import read_table, refuse_thousands
from rrc_models.estimation.estimator import Estimator
from rrc_models.models.exogenous import covariate_names, input_columns
from rrc_models.nowcasting.version_tables import versions_of
from rrc_models.spec.base import Spec
from rrc_models.support import InputError

option = click.option("--as-of", help="The column that says when each count was known as it is.")

_UNUSED = ("no_time", "totals", "signed", "every", "duplicates", "partial", "censored")


def read(given: options.Given, *models: Spec | Estimator) -> options.Data:
    """Return the latest counts, with their versions."""
    for name in _UNUSED:
        if given[name] not in (None, ()) and given[name] is not False:
            raise InputError(f"--{name.replace('_', '-')} cannot be used with --as-of.")
    reading = {x: given[x] for x in ("time", "gaps", "dayfirst", "weeks")}
    for name in ("column", "series"):
        reading[name] = given[name][0] if len(given[name]) == 1 else list(given[name]) or None
    specs = map(options.spec_in, models)
    table = read_table(given, given["as_of"])
    names = input_columns(covariate_names(*specs), given["exposure"])
    refuse_thousands(table, table.columns)
    versions, latest = versions_of(table, given["as_of"], names, reading)
    inputs = {"covariates": latest, "exposure": given["exposure"]} if names else {}
    read = f"{versions.counts.attrs['read']}; {len(versions.names):,} versions"
    return options.Data(versions.counts.assign_attrs(read=read), inputs, {"as_of": versions})
