"""The point nowcasts of now and of the origins before it, beside what has come since."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rrc_models.nowcasting.completion import Prior, forecast_prior, pace_variance, rates
from rrc_models.nowcasting.delays import developments
from rrc_models.nowcasting.settings import Settings
from rrc_models.nowcasting.triangle import Triangle
from rrc_models.support import Floats, Ints, limits

_HALF_LIVES = 2  # of the errors' weight, for which nowcasts are replayed
_WORKING_ARRAYS = 30  # of (series, origin, age), beside those by weekday
_COMMON_DOUBT = 0.5  # the correlation between the errors of neighbouring times' rates


class Expected(NamedTuple):
    """What is to happen to the sums that end some steps before an origin, as (..., series, lag)."""

    reported: Floats
    added: Floats
    withdrawn: Floats
    variance: Floats  # of the change, if the delays were known


class Replay(NamedTuple):
    """The last three are (origin, series, lag), oldest first, and look only as far as now."""

    present: Expected
    past: Expected
    change: Floats  # what has happened since
    seen: Floats  # the share of the whole expected movement that `past` covers


@dataclass(frozen=True)
class _Origins:
    """The triangle as it stood at some origins, of which the last is now. A time's age is the
    number of steps from it to the origin. Arrays are (origin, age), after any series."""

    triangle: Triangle
    places: Ints

    @cached_property
    def ages(self) -> Ints:
        return np.arange(self.triangle.by_delay.shape[2])

    @cached_property
    def times(self) -> Ints:
        return np.asarray(np.maximum(self.places[:, None] - self.ages, 0))

    @cached_property
    def weekdays(self) -> Ints:
        return np.asarray(self.times % self.triangle.cycle)

    @cached_property
    def present_ages(self) -> Ints:
        return np.asarray(np.minimum(self.places[-1] - self.times, self.ages[-1]))

    @cached_property
    def reported(self) -> Floats:
        counts = self.triangle.by_delay[:, self.times, self.ages]
        counts[:, -1] = self.triangle.latest[:, : -len(self.ages) - 1 : -1]
        return np.where(self.ages <= self.places[:, None], counts, np.nan)

    @cached_property
    def later(self) -> Floats:
        """The same counts as they stand now, or 0."""
        return np.nan_to_num(self.triangle.by_delay[:, self.times, self.present_ages])

    def at(self, by_weekday: Floats, delays: Ints, ages: Ints | slice = slice(None)) -> Floats:
        """Pick from (..., origin, weekday, delay) the delay of the time of each age."""
        origins = np.arange(len(self.places))[:, None]
        return by_weekday[..., origins, self.weekdays[:, ages], delays]


def _persistence(origins: _Origins, log_size: Floats) -> float:
    """Return how much of a change of pace has lasted, from 0 to 1, by least squares.

    It is near 1 where delays drift, and 0 where a slow day is made up for on the next.
    """
    logs = origins.at(log_size, origins.ages) - origins.at(log_size, origins.present_ages)
    usual, lately = origins.later * np.exp(logs)
    change, error = lately - usual, origins.reported - usual
    weight = np.isfinite(error) / (1 + origins.later)
    slope = np.nansum(weight * change * error) / ((weight * change**2).sum() + 1)
    return float(np.clip(slope, 0, 1))


class _Completion:
    """The delays and the rates that each origin would have had."""

    def __init__(self, origins: _Origins, settings: Settings) -> None:
        triangle = origins.triangle
        logs = developments(triangle.by_delay, triangle.cycle, origins.places[0], settings)
        lasting = _persistence(origins, logs[0])
        self.origins = origins
        self.size, self.standing = np.exp((1 - lasting) * logs[:, 0] + lasting * logs[:, 1])
        self.share = origins.at(self.size, origins.ages)
        share_now = self.size[:, -1, origins.weekdays, origins.present_ages]
        pace = pace_variance(origins.reported, self.share, origins.later, share_now)
        prior = forecast_prior(triangle, self.share[:, -1, ::-1])
        prior = Prior(*(x[:, origins.times[:, ::-1]] for x in prior))
        found = rates(origins.reported[..., ::-1], self.share[..., ::-1], prior, pace, settings)
        self.rate, self.doubt = found[..., ::-1]

    def expected(self, ahead: Ints, window: int) -> tuple[Expected, Floats]:
        """Return what is to happen within (origin, lag) steps `ahead`, and the sums that came."""
        origins = self.origins
        sums = np.zeros((7, len(self.rate), *ahead.shape))
        reported, added, withdrawn, noise, doubt, spread, came = sums
        for back in range(window):
            ages = slice(back, back + ahead.shape[1])
            start, count = origins.ages[ages], origins.reported[..., ages]
            end = start + ahead
            stays = origins.at(self.standing, end, ages) / origins.at(self.standing, start, ages)
            new = np.maximum(origins.at(self.size, end, ages) - self.share[..., ages] * stays, 0.0)
            reported += count
            added += self.rate[..., ages] * new
            withdrawn += count * (1 - stays)
            noise += self.rate[..., ages] * new + count * (1 - stays) * stays
            doubt += new**2 * self.doubt[..., ages]
            spread += new * np.sqrt(self.doubt[..., ages])
            came += origins.triangle.by_delay[:, origins.times[:, ages], end]
        noise += (1 - _COMMON_DOUBT) * doubt + _COMMON_DOUBT * spread**2
        return Expected(*sums[:4].swapaxes(1, 2)), came.swapaxes(0, 1)


def replay(triangle: Triangle, max_delay: int, window: int, settings: Settings) -> Replay:
    """Nowcast each sum of `window` counts, as it will stand `max_delay` steps after its end."""
    count, n, width = triangle.by_delay.shape
    begun = int(np.isfinite(triangle.by_delay[:, :, 0]).any(axis=0).argmax())
    replays = max(round(_HALF_LIVES * settings.error_half_life), max_delay)
    places = np.arange(min(max(n - 1 - replays, begun + 1), n - 1), n)
    size = count * len(places) * width * (4 * triangle.cycle + _WORKING_ARRAYS)
    limits.check_size("The nowcast", size, "Take fewer series, or a lower max_delay.")
    completion = _Completion(_Origins(triangle, places), settings)

    lags = np.arange(max_delay + 1)
    whole, _ = completion.expected(np.tile(max_delay - lags, (len(places), 1)), window)
    # An early origin had not seen the long delays yet, so it does not answer for them.
    reach = np.minimum(max_delay, places - begun)[:, None] - lags
    part, came = completion.expected(np.minimum(reach, n - 1 - places[:, None]).clip(0), window)
    seen = (part.added + part.withdrawn) / np.maximum(whole.added + whole.withdrawn, 1e-300)
    present, past = Expected(*(x[-1] for x in whole)), Expected(*(x[:-1] for x in part))
    return Replay(present, past, (came - part.reported)[:-1], seen[:-1])
