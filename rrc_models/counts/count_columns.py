"""Which columns of a table hold its counts."""

import re

import numpy as np

from rrc_models.counts.column_roles import Roles
from rrc_models.counts.columns import find_all, named
from rrc_models.counts.gaps import HOW_TO_SUM
from rrc_models.counts.panel import Reading
from rrc_models.counts.row_filters import TOTAL, drops_totals
from rrc_models.counts.table import NUMERIC, Content, Table
from rrc_models.support import InputError, option, show, show_some
from rrc_models.timeline.calendars import plain_name

_COUNT_NAME = re.compile(r"\b(counts?|cases|deaths|quantity|qty|units|sold|sales|value|menge)\b")
_CODE_NAME = re.compile(r"\b(id|code|fips|zip)\Z")
_NO_COUNT_NAME = re.compile(r"\b(age|pop|population|denominator|flag)\Z|^(is|has|in) ")
_MOST_JUDGED = 50  # With more columns of numbers, a table in memory has a column a series.


def count_columns(roles: Roles, reading: Reading) -> list[int]:
    """The columns of counts; none if the rows themselves are to be counted."""
    table = roles.table
    if reading.counts_rows(table.names):
        if reading.every is None:
            raise InputError(f"To count rows, {HOW_TO_SUM}")
        return []
    if (wanted := reading.wanted(table.names, table.is_file)) is not None:
        chosen = find_all(table.names, wanted, "column")
        if roles.keys and (len(chosen) > 1 or chosen[0] in roles.keys):
            raise InputError(f"In a long table, {option('column')} names one column, and no key.")
        return chosen
    chosen = _numeric(roles, reading)
    if reading.column is not None and not roles.keys:
        return _without_totals(table, chosen, reading)
    if usual := _usual(roles, chosen, reading):
        return usual
    of_panel = reading.like is not None and reading.like.series is not None
    several = not (table.is_file or roles.keys or roles.is_log)
    if several and (of_panel or len(chosen) > _MOST_JUDGED):
        return chosen
    if of_panel and not (roles.keys or roles.is_log):  # a wide file
        return _without_totals(table, chosen, reading)
    likely = _likely(roles, chosen, several) if len(chosen) > 1 else chosen
    if roles.is_log and likely and not (len(likely) == 1 and _called(_COUNT_NAME, table, likely)):
        raise InputError(
            f"The counts may be the sums of {show_some(roles.names(likely))}, or the numbers of "
            f"rows. Name the column with {option('column')}, or give {option('column', 'rows')}."
        )
    if len(likely) > 1 and several:
        kept = [at for at in chosen if table.contents[at] is not Content.FLAGS]
        return _without_totals(table, kept or chosen, reading)
    if len(likely) > 1:
        each = "" if roles.keys else f", or read a series from each with {option('column', 'all')}"
        raise InputError(
            f"Several columns could be the counts: {show_some(roles.names(likely))}. "
            f"Choose with {option('column')}{each}."
        )
    return likely


def _called(pattern: re.Pattern[str], table: Table, places: list[int]) -> list[int]:
    return [at for at in places if pattern.search(plain_name(table.names[at]))]


def _numeric(roles: Roles, reading: Reading) -> list[int]:
    """The columns that hold numbers. Words beside them are notes, if the table has a time."""
    table = roles.table
    rest = [at for at in roles.rest if table.names[at] not in reading.inputs]
    numeric = [at for at in rest if table.contents[at] in NUMERIC]
    if roles.is_log:
        return [at for at in numeric if table.contents[at] in NUMERIC[:2]]
    if rest and not (table.is_file or roles.keys or roles.is_timed):
        return rest
    if not (numeric or len(rest) == 1):
        raise InputError(
            f"The table has no column of counts among {show_some(table.names) or 'its index'}. "
            f"Name it with {option('column')}; or to count the rows of each day, give "
            f"{option('column', 'rows')} and {option('every', 'D')}."
        )
    return numeric or rest


def _usual(roles: Roles, chosen: list[int], reading: Reading) -> list[int]:
    """The column that the earlier counts came from, or statsforecast's `y`."""
    names, like = roles.table.names, reading.like
    usual = ["y"] if roles.keys or "ds" in roles.names(roles.timing) else []
    if like is not None and like.name is not None and (roles.keys or like.series is None):
        usual.insert(0, str(like.name))
    return [at for name in usual for at in named(names, name) if at in chosen][:1]


def _likely(roles: Roles, chosen: list[int], several: bool) -> list[int]:
    """Rule out empty columns, flags, codes, fractions and constants, as long as any remain."""
    table = roles.table
    judged = [at for at in chosen if not several or table.contents[at] is Content.NOTHING]
    empty = [at for at in judged if not table.data.iloc[:, at].count()]
    flags = [at for at in chosen if table.contents[at] is Content.FLAGS]
    # Where a column may be a series, one that varies is no code: ID may be Idaho.
    codes = [x for x in _called(_CODE_NAME, table, chosen) if not several or roles.is_constant(x)]
    for unlikely in (empty, flags, codes):
        chosen = [at for at in chosen if at not in unlikely] or chosen
    values = table.sample().numbers(chosen, counts=True)
    mostly_whole = 2 * (np.rint(values) == values).sum(axis=1) >= (~np.isnan(values)).sum(axis=1)
    whole = [at for at, is_whole in zip(chosen, mostly_whole, strict=True) if is_whole]
    varying = [at for at in whole if not roles.is_constant(at)] if not several else whole
    likely = (roles.keys and varying) or whole
    fractions = [at for at in chosen if at not in whole]
    if len(likely) == 1 and fractions and not (roles.is_log or _called(_COUNT_NAME, table, likely)):
        doubtful = _called(_NO_COUNT_NAME, table, likely) or (not varying and len(table) > 2)
        if doubtful or _called(_COUNT_NAME, table, fractions):
            raise InputError(
                f"The counts may be {show_some(roles.names(fractions))}, which are not whole "
                f"numbers, or {show(table.names[likely[0]])}. Choose with {option('column')}."
            )
    return likely or chosen


def _without_totals(table: Table, chosen: list[int], reading: Reading) -> list[int]:
    if len(chosen) == 1 or not (table.is_file or reading.totals):
        return chosen
    totals = [at for at in chosen if TOTAL.match(str(table.names[at]))]
    totals += [at for at in chosen if reading.totals and table.names[at] == "All"]  # pandas' margin
    if totals and drops_totals(f"The column {show(table.names[totals[0]])}", reading):
        return [at for at in chosen if at not in totals] or chosen
    return chosen
