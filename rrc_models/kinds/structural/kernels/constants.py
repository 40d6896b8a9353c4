"""The numbers of the structural model that all 32 settings share. docs/structural-model.md has
the equations in which they stand, and `make settings` finds their values."""

from typing import NamedTuple, cast

import numpy as np

# These only keep a ratio or a log finite: in double precision, in single, and in sums near 1.
TINY, TINY_SINGLE, SMALL, SLIGHT = 1e-300, 1e-30, 1e-9, 1e-6


class Constants(NamedTuple):
    # Surprises
    outlier_rate: float  # the probability that a count is an outlier
    outlier_run: float  # what that probability gains after an outlier, since they come in runs
    surprise_variance: float  # the squared scale of Cauchy's law for a surprise's log factor
    conviction: float  # the odds at which a change is believed
    regret: float  # the odds that a change which was just believed is none
    place_hazard: float  # the odds a visit that a weekday, an hour, a week or a month changes
    date_hazard: float  # the same for a date, a day of the month, or a day beside a holiday
    movable_hazard: float  # the same for an nth weekday, or a day counted from Easter
    holiday_hazard: float  # the same at a named holiday's first sight, since it should differ
    timetable_hazard: float  # the odds a step that all weekdays or hours have changed together
    timetable_gain: float  # how far a count moves its cell in the timetable of short memory
    wander: float  # the variance that a special day's log factor gains a visit, over its square
    # The filter
    compression: float  # Relative noise is averaged as counts to the power 1 - compression.
    scale_rate: float  # how fast the size of the errors is learnt
    swing_lift: float  # the share of the coming swings' variance that is added to the log mean
    headroom: float  # how far, in logs, a mean without growth may come to exceed the largest count
    surge: float  # The higher a level has jumped, in logs, the less its patience: surges end.
    settling: float  # the age in steps from which a shift is more and more surely for good
    # Weights
    blend_power: float  # of the settings' means, when they are averaged
    long_forgetting: float  # the share of a loss that is forgotten at each count
    short_forgetting: float
    long_sharpness: float  # how much a relative difference in loss says, under each memory
    short_sharpness: float
    evidence_power: float  # Evidence grows as this power of the number of errors,
    overlap_power: float  # and falls as this power of the lead, because such errors overlap.
    neighbour_share: float  # what the evidence at half or twice a lead is worth
    size_power: float  # A loss counts by this power of the mean, as large counts matter most.
    loss_power: float  # A setting's loss counts by this power, so that one miss is not its end,
    loss_floor: float  # once it is this many times the usual loss.
    damping_power: float  # A count on which the weighted forecast lost much has less say.
    rare_rate: float  # the rate of surprises at which only half of one is forgiven
    bias_forgetting: float
    bias_doubt: float  # The mean error is divided by 1 + sqrt(lead) (this + bias_delay / errors).
    bias_delay: float
    # Spread
    long_spread_forgetting: float
    short_spread_forgetting: float
    short_spread_share: float  # the short memory's say in log sigma2
    tau_sharpness: float  # the power of each count's likelihood in the weights of the taus
    widening: float  # of log sigma2 at twice the lead, until there are errors to go by
    widening_weight: float  # the errors a step of lead that this guess is worth
    spread_caution: float  # After n errors sigma2 is raised by the share this / (n + 1).
    spread_freedom: float  # the degrees of freedom of Student's law that damps an error
    spread_makeup: float  # what is added back, because the damping also shrinks ordinary errors
    disagreement: float  # the share of the variance between the settings' means that is added
    day_doubt: float  # the same for the variance of special days other than holidays
    shift_doubt: float  # the same for the square of what a young shift may give back
    growth_doubt: float  # the standard deviation of extrapolated growth, relative to it


_RECORD = np.dtype([(name, float) for name in Constants.__annotations__])


def as_record(constants: Constants) -> Constants:
    """Return the constants as a NumPy record, which kernels pass on by its address alone."""
    return cast(Constants, np.rec.array([tuple(constants)], _RECORD)[0])
