"""docs/structural-model.md in plain NumPy, for days with a week, a year, a holiday and a covariate.

It shares no code with the library, and is handed the matched law.
An array holds a value for each of the 32 settings.
"""

from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace as Box

import numpy as np
import pandas as pd
from dateutil.easter import easter
from scipy import special

FOLDER = Path(__file__).parents[3] / "rrc_models" / "kinds" / "structural"
S = Box(**{name: x.to_numpy() for name, x in pd.read_csv(FOLDER / "settings.csv").items()})
C = Box(**pd.read_csv(FOLDER / "constants.csv", index_col="name")["value"])
ZERO, LEADS, TAUS = np.zeros(32), 2 ** np.arange(7), np.array([0.5, 0.75, 1.0])
WEEK = [("weekday", day) for day in range(7)]


def cells_of(day, holidays):
    """Yield each cell's key, first variance, variance of a visit, hazard, and season in days."""
    yield ("weekday", day.day_of_week), S.place, S.cell_variance, C.place_hazard, 7
    yield ("date", day.month, day.day), S.date, S.cell_variance, C.date_hazard, 365
    left = day.days_in_month - day.day
    nth = 4 if left < 7 and day.month != 11 else (day.day - 1) // 7
    yield ("nth", day.month, nth, day.day_of_week), S.date, S.cell_variance, C.movable_hazard, 365
    since = (day.date() - easter(day.year)).days
    if abs(since) <= 7 or since in (-52, -48, -47, -46, 39, 49, 50, 60):
        yield ("easter", since), S.date, S.cell_variance, C.movable_hazard, 365
    working = [x for x in range(1, day.days_in_month + 1) if day.replace(day=x).day_of_week < 5]
    keys = [("day", day.day), *[("left", left)] * (left < 4)]
    keys += [("working", k) for k in range(-4, 4) if working[k] == day.day]
    for key in keys:
        yield key, S.month_day, 0, C.date_hazard, 365.25 / 12
    k, weekend = min(((day - x).days for x in holidays), key=abs), day.day_of_week >= 5
    if k == 0:
        yield ("holiday",), 0.05, 1e-4, C.holiday_hazard, 365
        if weekend:
            yield ("holiday", "weekend"), 0.02, 1e-4, C.date_hazard, 365
        yield ("any", weekend), 0.1, 1e-5, 0, 0
    elif abs(k) <= 7:
        yield ("beside", k), S.date / abs(k), S.cell_variance / abs(k), C.date_hazard, 365


def candidate():
    return Box(delta=ZERO, d=ZERO, odds=ZERO, born=ZERO)


def choose(where, new, old):
    """Set the fields of `old` to those in `new` in some settings."""
    for name, value in new.items():
        setattr(old, name, np.where(where, value, getattr(old, name)))


class Filters:
    def __init__(self, days, covariate, holidays):
        turn = 2 * np.pi * (days.day_of_year.to_numpy() - 1) / (365 + days.is_leap_year)
        waves = [f(k * turn) for k in range(1, 7) for f in (np.cos, np.sin)]
        self.x = np.array([turn * 0 + 1, turn * 0 + 1, turn * 0, *waves, covariate]).T
        shares = [1 / k**S.smoothness for k in np.repeat(np.arange(1.0, 7), 2)]
        steps = [S.level_variance, S.swing_variance, S.slope_variance]
        first = [ZERO + 2, steps[1] / np.maximum(1 - S.persistence**2, 0.1)]
        first += [steps[2] / np.maximum(1 - S.damping**2, 0.02), *(S.wave * x for x in shares)]
        steps += [*(S.wave_variance * x for x in shares), ZERO + 1e-5]
        self.P, self.Q = (
            np.eye(16) * np.array(x).T[:, None] for x in ([*first, ZERO + 0.5], steps)
        )
        self.F, self.m = np.tile(np.eye(16), (32, 1, 1)), np.zeros((32, 16))
        self.F[:, 1, 1] = S.persistence
        self.F[:, :3, 2] = (S.damping * [1 - S.fading, S.fading, ZERO + 1]).T
        self.cells, self.visits = {}, []
        for day in days:
            self.visits.append([])
            for key, v, drift, hazard, season in cells_of(day, holidays):
                cell = Box(mean=ZERO, v=ZERO + v, drift=drift, hazard=hazard, rival=candidate())
                cell.young, cell.special = min(0.4 * season, 42), key[0] not in ("weekday", "any")
                cell.holiday, cell.known = key[0] in ("holiday", "any"), ZERO + np.inf
                self.visits[-1].append(self.cells.setdefault(key, cell))
        self.level = Box(hazard=S.shift_hazard, special=False, young=0, rival=candidate())
        self.kappa, self.timetable_odds = np.zeros((7, 32)), ZERO
        self.sigma, self.pi, self.home, self.left = ZERO + 1, ZERO + 1, ZERO, ZERO - 1e9
        self.weekday, self.lean = days.day_of_week, ZERO
        self.note_origin(-1)

    def calendar(self, t):
        effect = self.m[:, 3:] @ self.x[t, 3:] + sum(x.mean for x in self.visits[t])
        if any(x is self.cells.get(("holiday", "weekend")) for x in self.visits[t]):
            dip = np.minimum(self.cells["holiday",].mean, 0)
            effect -= dip / (1 + dip**2)
        return effect

    def advance(self):
        self.m = (self.F @ self.m[..., None])[..., 0]
        self.P = self.F @ self.P @ self.F.swapaxes(1, 2) + self.Q

    def note_origin(self, t):
        age, away = t + 1 - self.left, self.m[:, 0] - self.home
        trusted = S.patience * age * (1 + (age / C.settling) ** 2) / (1 + C.surge * away.clip(0))
        self.origin = (*self.m[:, :3].T.copy(), away, trusted)

    def ahead(self, t, k, record):
        """Return the log means, and their doubts but for the disagreement."""
        level, swing, slope, away, trusted = self.origin
        j = np.arange(1, k + 1)[:, None]
        logs = level + S.persistence**k * (swing + self.lean) + self.calendar(t)
        logs -= away * (1 - trusted / k).clip(0)
        coming = (S.persistence ** (2 * j[:-1])).sum(axis=0) * S.swing_variance
        logs += C.swing_lift * np.minimum(self.sigma * coming, 1.5)
        e = (logs - record).clip(0)
        logs += e / np.sqrt(1 + (e / C.headroom) ** 2) - e
        R = slope * (S.damping**j * (1 - S.fading + S.fading * S.persistence ** (k - j))).sum(0)
        R = np.where(abs(R) > 1, np.sign(R) * (1.5 - 0.25 / (np.maximum(abs(R), 1) - 0.5)), R)
        days = sum(x.v for x in self.visits[t] if x.special and not x.holiday)
        doubt = C.day_doubt * np.minimum(self.sigma * days, 0.25)
        doubt += np.minimum(self.sigma * sum(x.v for x in self.visits[t] if x.holiday), 0.25)
        doubt += np.minimum((S.persistence**k * self.lean) ** 2, 1)
        ending = np.minimum((away * k / (k + trusted)) ** 2, 1)
        return logs + R, doubt + C.shift_doubt * ending + (C.growth_doubt * R) ** 2

    def take_in(self, t, y, mu, n):
        """Return where something won."""
        k = self.P @ self.x[t]
        q = k @ self.x[t] + sum(x.v for x in self.visits[t])
        r, before = S.noise_variance + q, 1 - self.pi
        sigma, eps = (
            np.maximum(self.sigma, 1 / (1 + r * mu)),
            C.outlier_rate + C.outlier_run * before,
        )

        def deviance(m):
            return 2 * (special.xlogy(y, y / m) - (y + 1 / r) * np.log((y + 1 / r) / (m + 1 / r)))

        def anything(m):
            square = sigma + C.surprise_variance * mu / (1 + r * mu)
            return np.sqrt(square) / np.pi / (square + deviance(m))

        def density(m, a, base):
            variance = a * np.maximum(self.sigma, 1 / (1 + r * m))
            normal = np.exp(-deviance(m) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            return (1 - eps) * normal + eps * anything(base)

        away, age = self.m[:, 0] - self.home, t - self.left
        parts = [self.level, *(x for x in self.visits[t] if x.hazard)]
        for part in parts:
            own, base = part.rival, np.where(age < part.young, mu * np.exp(-away), mu)
            d, m = (
                own.d + part.special * C.wander * np.minimum(own.delta**2, 1),
                base * np.exp(own.delta),
            )
            T, unchanged = 1 / m + r, density(base, 1, base)
            odds, moved = (
                own.odds * density(m, 1 + d / T, base) / unchanged,
                m + d / (d + T) * (y - m),
            )
            hazard = part.hazard
            if part is self.cells.get(("holiday",)):
                hazard = np.where(t > part.known, C.outlier_rate, hazard)
                sight = (self.weekday[t] < 5) & (1 / base + r < C.surprise_variance)
                choose(sight & (t < part.known), {"known": t}, part)
            fresh = hazard * anything(base) / unchanged
            if part.special:
                run = np.maximum(before, ((base - mu) / (base + mu)) ** 2)
                fresh *= 1 + C.outlier_run / C.outlier_rate * run
                fresh = np.minimum(fresh, hazard / C.outlier_rate)
            d = 1 / (1 / np.maximum(d, 1e-9) + 1 / (1 / moved + r))
            own.delta, own.d, own.odds = np.log(moved / base), np.minimum(d, 2), odds
            new = {"delta": np.log((y + 0.5) / (base + 0.5)), "d": np.minimum(1 / (y + 0.5) + r, 2)}
            choose(odds < 1.001 * fresh, new | {"odds": fresh, "born": t}, own)
        odds = np.array([x.rival.odds for x in parts])
        winner = np.where(odds.max(axis=0) > C.conviction, odds.argmax(axis=0), -1)
        self.pi = (winner < 0) * (1 - eps * anything(mu) / density(mu, 1, mu)) / (1 + odds.sum(0))
        delta = self.learn(t, y, mu, k, q)
        for i, part in enumerate(parts):
            self.settle(part, winner == i, winner, away, age, t)
            part.rival.delta = part.rival.delta - delta
        self.lean = (winner < 0) * C.outlier_run * (1 - self.pi) * before * self.level.rival.delta

        day, G = self.weekday[t], C.timetable_gain
        m, odds = mu * np.exp(self.kappa[day]), np.maximum(self.timetable_odds, C.timetable_hazard)
        odds = np.where(winner < 0, odds * density(m, 1 + G, mu) / density(mu, 1, mu), odds)
        self.kappa[day] = (winner < 0) * np.log((m + G * (y - m)) / mu)
        new = odds > C.conviction
        for key, kappa in zip(WEEK, self.kappa, strict=True):
            cell = self.cells[key]
            v = np.minimum(cell.v + kappa**2 + G * (1 / (mu + 1) + r), 2)
            choose(new, {"mean": cell.mean + kappa, "v": v}, cell)
            choose(new, {"odds": 0}, cell.rival)
        self.kappa, self.timetable_odds = self.kappa * ~new, odds * ~new
        share = mu / (1 + mu) * max(C.scale_rate, 1 / (n + 1))
        self.sigma = self.sigma + share * (np.minimum(deviance(mu), 9 * sigma) - self.sigma)
        self.note_origin(t)
        return new | (winner >= 0)

    def learn(self, t, y, mu, k, q):
        scatter = 1 / mu + S.noise_variance
        g, p = self.pi * q / (q + scatter), 1 - C.compression * S.noise_variance / scatter
        ratio = np.maximum(y / mu, 0.09 / (mu + 0.3))
        delta = np.log(np.maximum(1 + g * (ratio**p - 1), 0.02)) / p
        after = mu * np.maximum(1 + g * (y / mu - 1), 0.02)
        lost = self.pi / (q + S.noise_variance + 1 / after)
        self.m = self.m + k * (delta / q)[:, None]
        self.P = self.P - lost[:, None, None] * k[:, None] * k[..., None]
        for cell in self.visits[t]:
            cell.mean = cell.mean + cell.v * delta / q
            wander = cell.special * C.wander * np.minimum(cell.mean**2, 1)
            cell.v = np.minimum(cell.v - lost * cell.v**2 + cell.drift + wander, 2)
        return delta

    def settle(self, part, wins, winner, away, age, t):
        own = part.rival
        if part is self.level:
            stays = (age < 42) | (abs(away + own.delta) < abs(own.delta) / 2)
            choose(wins & ~stays, {"home": self.m[:, 0], "left": own.born}, self)
            self.m[:, 0] += wins * own.delta
            self.P[:, 0, 0] += wins * own.d
            lost = 0
        else:
            choose(wins, {"mean": part.mean + own.delta, "v": np.minimum(part.v + own.d, 2)}, part)
            self.m[:, 0] -= wins * (age < part.young) * away
            lost = np.where(winner > 0, own.odds >= C.conviction, np.minimum(own.odds, 1))
        choose(winner >= 0, {"odds": lost}, own)
        choose(wins, {"delta": -own.delta, "d": 0, "odds": C.regret, "born": t + 1}, own)


class Lead:
    """The record of one lead: the settings' losses, and the mean error."""

    def __init__(self, k):
        self.k, self.n, self.own, self.losses = k, np.zeros(2), np.zeros(2), np.zeros((2, 32))
        self.usual, self.errors, self.evidence = None, np.zeros(2), ZERO

    def note(self, y, M, means, blame, Z, u):
        X0, X = ((special.xlogy(y, y / m) + m - y) * (M + 0.5) ** C.size_power for m in (M, means))
        U = X0 if self.usual is None else self.usual
        floor = C.loss_floor * U / (1.001 - Z) ** 3 + 1e-6
        say = blame * floor / ((1 - Z) ** 3 * X0 + U + 1e-6) ** C.damping_power
        kept = 1 - np.array([C.long_forgetting, C.short_forgetting])
        self.n = self.n * kept + blame
        self.own = self.own * kept + say * ((1 + X0 / floor) ** C.loss_power - 1)
        self.losses = self.losses * kept[:, None] + say * ((1 + X / floor) ** C.loss_power - 1)
        amount = self.n**C.evidence_power * self.k**-C.overlap_power / (self.own + 1e-9)
        self.evidence = -(amount * [C.long_sharpness, C.short_sharpness]) @ self.losses
        self.usual = U + blame * (X0 - U) / min(self.n[0], 50)
        error = np.array([min(y - M, 8 * (M + 3 * u)), 1]) * blame / np.sqrt(M + 0.5)
        self.errors = self.errors * (1 - C.bias_forgetting) + error

    def bias(self):
        if not self.n[0]:
            return 0.0
        shrink = 1 + np.sqrt(self.k) * (C.bias_doubt + C.bias_delay / self.n[0])
        return self.errors[0] / self.errors[1] / shrink


def between(k):
    """Return each recorded lead's share in a lead."""
    return np.maximum(1 - abs(min(np.log2(k), 6) - np.arange(7)), 0)


def means_of(y, filters):
    """Return, by recorded lead and time, the forecast mean, its doubt and its error's blame."""
    offset, leads, made = np.log(y[0]), [Lead(k) for k in LEADS.astype(float)], defaultdict(dict)
    near = C.neighbour_share ** abs(np.subtract.outer(np.arange(7), np.arange(7)))
    last, n, record, changes, rate, batches = -1, 0, 0.0, 0.0, 0.0, []
    expected, on_zeros, B, sizes = y[0], 0.0, 1.0, {}

    def forecast(t, a, shares):
        evidence = near @ [x.evidence for x in leads] / near.sum(axis=1, keepdims=True)
        weight = shares @ special.softmax(evidence + S.prior, axis=1)
        logs, doubt = filters.ahead(t, t - last, record)
        means = np.maximum(np.exp(logs + offset), 1e-3)
        M, E = (
            (weight @ means**C.blend_power) ** (1 / C.blend_power),
            shares @ [x.bias() for x in leads],
        )
        doubt = doubt + C.disagreement * (((means / M) ** C.blend_power - 1) / C.blend_power) ** 2
        made[t][a] = Box(M=M, means=means, m=M + E * M / (M + abs(E)), doubt=weight @ doubt)
        made[t][a].changes = changes
        return special.softmax(evidence[0] + S.prior)

    for t, count in enumerate(y):
        weight = forecast(t, 0, between(t - last))
        filters.advance()
        if count >= 0:
            if count > 0 and (t == 0 or y[last] == 0):
                batches.append(count)
                B += (count - B) / min(len(batches), 10)
            Z, last, n, before = on_zeros / expected, t, n + 1, 1 - filters.pi
            u = sizes[t] = 1 + max(B - 1, 0) * Z**2
            record = max(record, np.log(max(count, 1)) - offset)
            logs = filters.m[:, :2].sum(axis=1) + filters.calendar(t)
            mu = np.exp(logs + offset).clip(1e-3, 10 * np.exp(record + offset))
            won = filters.take_in(t, count / u, mu / u, n)
            surprise, F = weight @ (1 - filters.pi), 1 / (1 + (rate / C.rare_rate) ** 2)
            rate += (surprise - rate) / 50
            for a, own in made[t].items() if t else ():
                own.blame = max(1 - F * min(surprise + changes - own.changes, 1), 1e-6)
                leads[a].note(count, own.M, own.means, own.blame, Z, u)
            changes += weight @ np.where(won, 1, (1 - filters.pi) * before)
            worth = made[t][0].M * (1 - F * surprise)
            expected, on_zeros = 0.98 * expected + worth, 0.98 * on_zeros + worth * (count == 0)
        for a in range(1, 7):
            if t + LEADS[a] < len(y) and y[t + LEADS[a]] >= 0:
                forecast(t + LEADS[a], a, np.eye(7)[a])
    return made, sizes


class Spread:
    """The sums of one lead, by memory and tau."""

    def __init__(self):
        self.upper, self.lower, self.seen, self.n = np.zeros((2, 3)), np.zeros((2, 3)), 0, 0.0

    def add(self, m, excess, blame):
        self.seen += 1
        D = dispersion(m)
        weight = np.sqrt(m / (D * (m + 0.5)))
        kept = 1 - np.array([[C.long_spread_forgetting], [C.short_spread_forgetting]])
        lost = 1 - kept * self.seen / (self.seen + 1)
        least = blame * weight * 0.025 * m / (1 + m) / lost
        self.upper = np.maximum(self.upper * (1 - blame * lost) + blame * weight * excess, least)
        self.lower = self.lower * (1 - blame * lost) + blame * weight * D
        self.n += blame * (1 - C.long_spread_forgetting * self.n)

    def logs(self):
        return np.log((self.upper + 1e-300) / (self.lower + 1e-300))


def dispersion(m):
    """That of Power(): the broken line through k^(2 tau), which m^(2 tau) lies below."""
    below = np.floor(m)
    line = below ** (2 * TAUS) + (m - below) * ((below + 1) ** (2 * TAUS) - below ** (2 * TAUS))
    return np.where(TAUS > 0.5, m ** (2 * TAUS), line)


def variances_of(y, made, sizes, log_probability):
    spreads, score, last, found = [Spread() for _ in LEADS], np.zeros(3), 0, [np.nan]
    spreads[0].add(made[1][0].m, made[1][0].m, 1.0)

    def base(own):
        return own.m % 1 * (1 - own.m % 1) + own.doubt * own.m**2

    for t in range(1, len(y)):
        logs, own = [], made[t][0]
        for k, spread in zip(LEADS, spreads, strict=True):
            value = [1 - C.short_spread_share, C.short_spread_share] @ spread.logs()
            value += np.log(1 + C.spread_caution / (spreads[0].n + 1))
            trust = spread.n / (spread.n + C.widening_weight * k) if logs else 1
            logs.append(trust * value + (1 - trust) * (logs[-1] + C.widening if logs else 0))
        taus = special.softmax(C.tau_sharpness * score)
        part = np.exp(taus @ (between(t - last) @ logs + np.log(dispersion(own.m))))
        found.append(min(base(own) + part, 4 * own.m * (own.m + 3 * sizes[last])))
        for k, spread in zip(LEADS, spreads, strict=True):
            spread.seen *= t - k != 7
        if np.isnan(y[t]):
            continue
        last = t
        if spreads[0].n > 3:
            variance = base(own) + np.exp(logs[0]) * dispersion(own.m)
            new = np.maximum(log_probability(y[t], own.m, variance) + np.log(y[t] + 1) / 2, -13)
            score = score * (1 - C.long_spread_forgetting) + new
            taus = special.softmax(C.tau_sharpness * score)
        for a, own in made[t].items():
            m, square, u = own.m, (y[t] - own.m) ** 2, sizes[t]
            if spreads[a].n > 3:
                V = base(own) + taus @ (dispersion(m) * np.exp(spreads[a].logs().mean(axis=0)))
                V = min(V, 4 * m * (m + 3 * u))
                Q = (np.sqrt(V) + (V / m + 1) / 3 + (u - 1) / 2) ** 2
                square *= (Q + C.spread_makeup * V) / (Q + square / C.spread_freedom)
            spreads[a].add(m, square - base(own), own.blame * (m + y[t]) / (m + y[t] + 0.03))
    return np.array(found)


def moments(counts, covariate, holidays, log_probability):
    """Return the means and variances of a Series of days whose first count is positive."""
    y = counts.to_numpy(float)
    made, sizes = means_of(y, Filters(counts.index, covariate, holidays))
    mean = np.array([made[t][0].m for t in range(len(y))])
    return mean, variances_of(y, made, sizes, log_probability)
