"""How well each setting has forecast at each lead, and the weights that this earns it.

The leads are 1, 2, 4, ..., 64 steps. The loss is the Poisson deviance, summed under a long and a
short memory, and measured against the loss of the weighted forecast itself.
"""

import math
from typing import NamedTuple

from rrc_models.kernels.jit import hot, leaf
from rrc_models.support import Floats

from .constants import SLIGHT, SMALL, TINY, Constants
from .vector_lanes import Lanes, Table, each, exp, get, highest, if_below, larger, log, put, total

LEADS = 7
# The columns of `Record.tally`. The first two have a column for each memory.
COUNT, OWN_LOSS, USUAL_LOSS, BIAS, BIAS_WEIGHT, TALLIES = 0, 2, 4, 5, 6, 7
RECENT = 50  # the counts over which a usual size or share is averaged
HALF = 0.5  # of a count: it keeps a weight or a ratio finite at a mean of zero
_LARGEST_BIAS = 8.0  # times the mean and three batches: no error adds more to the mean error


class Record(NamedTuple):
    loss: Table  # (lead and memory, flattened)
    evidence: Table  # (lead,): the losses as log weights
    weight: Table  # (lead,)
    tally: Floats  # (lead, column)


class Batches(NamedTuple):
    """Counts that are mostly zero may come in batches, such as orders of fifty parts."""

    zeros: float  # the recent share of the expected counts that fell on zeros
    size: float  # how many times Poisson's the counting noise is for that reason


@leaf
def place_of(lead: int) -> tuple[int, float]:
    """Return the recorded lead below a lead, and how far the lead is toward the next one."""
    position = min(math.log2(lead), LEADS - 1.0)
    below = min(int(position), LEADS - 2)
    return below, position - below


@hot
def note_errors(
    constants: Constants,
    record: Record,
    a: int,
    y: float,
    mean: float,
    gap: Lanes,
    batches: Batches,
    blame: float,
) -> None:
    """Score a count against the weighted `mean`, and against the settings' means.

    `gap` has the logs of their means over the count, or over 1 if the count is zero. The error
    counts as much as its `blame`.
    """
    tally, loss = record.tally, exp(gap)
    own = mean - y
    if y > 0:  # Taylor's series keeps the digits that the difference loses.
        small = gap * gap * (1 / 2 + gap * (1 / 6 + gap / 24))
        loss = y * if_below(gap * gap, 0.01, small, loss - 1.0 - gap)
        own = max(own + y * math.log(y / mean), 0.0)
    size = (mean + HALF) ** constants.size_power
    own *= size
    usual = tally[a, USUAL_LOSS] if tally[a, COUNT] else own
    # A large loss is damped, unless rare large counts are what the series is made of.
    floor = constants.loss_floor * usual / (1.001 - batches.zeros) ** 3 + SLIGHT
    share = blame / (own * (1.0 - batches.zeros) ** 3 + usual + SLIGHT) ** constants.damping_power
    loss = floor * share * (exp(constants.loss_power * log(1.0 + loss * (size / floor))) - 1.0)
    damped = floor * share * ((1.0 + own / floor) ** constants.loss_power - 1.0)
    evidence = each(0.0)
    for m in range(2):
        memory = 1.0 - (constants.short_forgetting if m else constants.long_forgetting)
        tally[a, COUNT + m] = tally[a, COUNT + m] * memory + blame
        tally[a, OWN_LOSS + m] = tally[a, OWN_LOSS + m] * memory + damped
        summed = get(record.loss, 2 * a + m) * memory + loss
        put(record.loss, 2 * a + m, summed)
        errors = constants.evidence_power * math.log(tally[a, COUNT + m] + SMALL)
        amount = math.exp(errors - constants.overlap_power * a * math.log(2))
        amount *= constants.short_sharpness if m else constants.long_sharpness
        evidence -= summed * (amount / (tally[a, OWN_LOSS + m] + SMALL))
    put(record.evidence, a, evidence)
    tally[a, USUAL_LOSS] = usual + blame * (own - usual) / min(tally[a, COUNT] + SMALL, RECENT)
    share, memory = blame / math.sqrt(mean + HALF), 1.0 - constants.bias_forgetting
    error = min(y - mean, _LARGEST_BIAS * (mean + 3 * batches.size))
    tally[a, BIAS] = tally[a, BIAS] * memory + share * error
    tally[a, BIAS_WEIGHT] = tally[a, BIAS_WEIGHT] * memory + share


@hot
def weigh(constants: Constants, record: Record, prior: Lanes) -> None:
    """Set the weights at each lead, from its own evidence and, less, from its neighbours'."""
    for a in range(LEADS):
        evidence, shares, share = get(record.evidence, a), 1.0, 1.0
        for apart in range(1, LEADS):
            share *= constants.neighbour_share
            for b in (a - apart, a + apart):
                if 0 <= b < LEADS:
                    evidence += share * get(record.evidence, b)
                    shares += share
        evidence = evidence / shares + prior
        weight = exp(larger(evidence - highest(evidence), -40.0))
        put(record.weight, a, weight / total(weight))


@leaf
def bias(constants: Constants, record: Record, a: int) -> float:
    """Return the mean error at a lead, shrunk toward zero."""
    doubt = constants.bias_doubt + constants.bias_delay / (record.tally[a, COUNT] + SMALL)
    trust = 1 / (1 + math.sqrt(1 << a) * doubt)
    return float(trust * record.tally[a, BIAS] / (record.tally[a, BIAS_WEIGHT] + TINY))
