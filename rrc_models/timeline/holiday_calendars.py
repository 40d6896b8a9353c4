"""The calendars of the package `holidays`: from a code to its days, and from an object to a code.

A code holds all that makes a calendar again, as `US-CA;categories=public,unofficial;language=th`.
"""

import contextlib
import copy
import datetime
import functools
import re
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from rrc_models.support import InputError, show_some

Pair = tuple[str, str]  # a name and an ISO date

_ENGLISH = "en_US"
_OPTIONS = ("categories", "language", "observed")
# The package's attributes that word a holiday's name for a day that is moved or estimated.
_WORDINGS = (
    *("observed_estimated_label", "observed_label_before", "observed_label", "estimated_label"),
)
_IN_ENGLISH = re.compile(r"(.+) \((?:observed|estimated)[^)]*\)")
_PROBE = range(2015, 2031)  # the years on which a code must give an object's days


def is_calendar(value: object) -> bool:
    """Whether a value is a calendar of the package, which is not imported to find that out."""
    return isinstance(value, getattr(sys.modules.get("holidays"), "HolidayBase", ()))


def _options(code: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for text in code.split(";")[1:]:
        name, _, value = (x.strip() for x in text.partition("="))
        if name not in _OPTIONS or (name == "observed" and value.lower() not in ("true", "false")):
            raise InputError(
                f"holidays={code!r} has the unknown option {text!r}. The options are as in "
                "'US;categories=public,unofficial;language=th;observed=False'."
            )
        options[name] = value
    if "categories" in options:
        options["categories"] = [x.strip().lower() for x in options["categories"].split(",")]
    options["observed"] = options.get("observed", "true").lower() == "true"
    return {"language": _ENGLISH} | options


def _calendar(code: str) -> Any:
    """Return the calendar of a code, with no year filled yet."""
    import holidays

    country, _, region = (x.strip() for x in code.partition(";")[0].partition("-"))
    options, hint = _options(code), ""
    try:
        whole = holidays.country_holidays(country.upper())
        hint = f" The regions of {country.upper()} are {show_some(whole.subdivisions, 60)}."
        regions = {x.casefold(): x for x in (*whole.subdivisions_aliases, *whole.subdivisions)}
        region = regions.get(region.casefold(), region.upper())
        calendar = holidays.country_holidays(country.upper(), region or None, **options)
    except (NotImplementedError, TypeError):
        raise InputError(
            f"holidays={code!r} is no country that the holidays package knows. Give a code such as "
            f"'US', or 'DE-BY' with a region, or a table of names and dates.{hint}"
        ) from None
    except ValueError as error:
        raise InputError(f"holidays={code!r} cannot be made. {error}") from None
    if options["language"] not in (_ENGLISH, *calendar.supported_languages):
        raise InputError(
            f"holidays={code!r} names no language of that calendar. It has "
            f"{show_some(calendar.supported_languages or [_ENGLISH], 30)}."
        )
    return calendar


def _code(entity: str, calendar: Any, language: str) -> str:
    parts = ["-".join(filter(None, [entity, calendar.subdiv]))]
    if set(calendar.categories) != {calendar.default_category}:
        parts.append(f"categories={','.join(sorted(calendar.categories))}")
    parts += [f"language={language}"] * (language != _ENGLISH)
    return ";".join(parts + ["observed=False"] * (not calendar.observed))


@functools.lru_cache(maxsize=64)
def as_code(code: str) -> str:
    """Return a checked code in its one spelling."""
    entity = re.split("[-;]", code)[0].strip().upper()
    return _code(entity, _calendar(code), _options(code)["language"])


def _listed(calendar: Any) -> set[Pair]:
    days = list(dict.items(calendar))
    return {(name, day.isoformat()) for day, names in days for name in str(names).split("; ")}


def _by_rule(calendar: Any, years: Iterable[int], **changes: Any) -> set[Pair]:
    """Return the days that a calendar's rules give, whatever was added to it or taken from it."""
    fresh, years = copy.deepcopy(calendar), sorted(years)
    fresh.clear()
    vars(fresh).update(years=set(), expand=True, **changes)
    for year in years:
        fresh.get(datetime.date(year, 1, 1))
    return {pair for pair in _listed(fresh) if int(pair[1][:4]) in years}


def _plain(name: str, calendar: Any) -> str:
    """Return a name without the calendar's wording for a stand-in or an estimate."""

    def pattern(attribute: str) -> tuple[str, str]:
        label = calendar.tr(getattr(calendar, attribute, None) or "%s")
        return label, re.escape(label).replace("%s", "(.+)")

    label, bridge = pattern("substituted_label")
    if label != "%s" and re.fullmatch(bridge, name):  # It names the date worked in exchange.
        return re.sub(r"\s*[(\uff08][^(\uff08]*%s.*|\s*%s", "", label).strip() or name
    for wording in (*(pattern(x)[1] for x in _WORDINGS), _IN_ENGLISH.pattern):
        if (found := re.fullmatch(wording, name)) and found.lastindex:
            name = found[1]
    return name


def _named(calendar: Any, years: Iterable[int]) -> dict[Pair, str]:
    """Return each day of a calendar's rules, with the name of the holiday that it counts as."""
    days = _by_rule(calendar, years)
    plain = {name: _plain(name, calendar) for name in {name for name, _ in days}}
    named = {pair: plain[pair[0]] for pair in days}
    proper = _by_rule(calendar, years, observed=False) if calendar.observed else days
    on_day = {day: name for name, day in sorted(proper & days, reverse=True)}
    names = {(_plain(name, calendar), day[:4]) for name, day in proper}
    for name, day in days - proper:
        if plain[name] != name or (name, day[:4]) in names:
            continue
        # A stand-in that names no holiday, as Japan's, is for the last one on a weekend, if
        # only days off lie between them.
        for back in range(1, 8):
            before = datetime.date.fromisoformat(day) - datetime.timedelta(back)
            holiday, weekend = on_day.get(before.isoformat()), before.weekday() in calendar.weekend
            if holiday and weekend:
                named[name, day] = plain[holiday]
            if bool(holiday) == weekend:
                break
    return named


@functools.lru_cache(maxsize=64)
def days_of(code: str, years: range) -> tuple[Pair, ...]:
    """Return the holidays of a code in some years. A stand-in has the name of its holiday."""
    named = _named(_calendar(code), years)
    return tuple(sorted({(name, day) for (_, day), name in named.items()}))


@functools.lru_cache(maxsize=64)
def last_year(code: str) -> int:
    """Return the last year for which the package knows a code's holidays."""
    return int(getattr(_calendar(code), "end_year", 2100))


def _code_of(calendar: Any) -> str | None:
    """Return a code that has the same rules as an object, if there is one."""
    entity = getattr(calendar, "market", None) or getattr(calendar, "country", None)
    if not entity or not type(calendar).__module__.startswith("holidays."):
        return None
    own = _by_rule(calendar, _PROBE)
    for language in dict.fromkeys([_ENGLISH, *calendar.supported_languages]):
        with contextlib.suppress(InputError):
            code = as_code(_code(entity, calendar, language))
            if _by_rule(_calendar(code), _PROBE) == own:
                # One that has shown no name, and asks for no language, is named like a code.
                unnamed = calendar.language is None and not len(calendar)
                return as_code(_code(entity, calendar, _ENGLISH)) if unnamed else code
    return None


def read_calendar(calendar: Any) -> tuple[list[str], set[Pair]]:
    """Return the codes and the further days that make up an object, in all years.

    Rules that no code has, as a subclass's or those with days taken out, are written out as days.
    """
    with warnings.catch_warnings():  # The package warns of years that only this asks for.
        warnings.simplefilter("ignore")
        parts, years = getattr(calendar, "holidays", [calendar]), set(calendar.years)
        own, ruled = _listed(calendar), set[Pair]().union(*(_by_rule(x, years) for x in parts))
        for part in parts:  # A sum may not yet have taken over what was added to its parts.
            own |= _listed(part) - _by_rule(part, part.years)
        added, removed = own - ruled, ruled - own
        codes = [None if removed else _code_of(part) for part in parts]
        for part in (part for part, code in zip(parts, codes, strict=True) if code is None):
            span = range(getattr(part, "start_year", 1901), getattr(part, "end_year", 2100) + 1)
            named = _named(part, span)
            # A holiday that was taken out of each of several filled years stays out in the others.
            gone = {named.get(x) for x in removed if len(years) > 1} - {named.get(x) for x in own}
            added |= {(x, at[1]) for at, x in named.items() if x not in gone and at not in removed}
    return list(filter(None, codes)), added
