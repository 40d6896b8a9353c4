"""How well each setting has forecast at each lead, and the weights that this earns it.

The leads are 1, 2, 4, ..., 64 steps. The loss is the Poisson deviance, summed under a long and a
short memory, and measured against the loss of the weighted forecast itself.
"""

import math
from typing import NamedTuple

import numpy as np

from rrc_models.kernels.jit import hot, leaf
from rrc_models.kernels.structural.lanes import (
    Lanes,
    Table,
    each,
    exp,
    get,
    highest,
    if_below,
    larger,
    put,
    total,
)
from rrc_models.kernels.structural.state import Lumps
from rrc_models.support import Floats

LEADS = 7
LONG, SHORT = 0.997, 0.95  # what a loss is still worth a count later
_SHARPNESS = (1.5, 0.5)
_NEIGHBOURS = 0.3 ** np.arange(LEADS)
_BIAS_MEMORY = 0.995
# The columns of `Record.tally`. The first two have a column for each memory.
COUNT, OWN_LOSS, USUAL_LOSS, BIAS, BIAS_WEIGHT, TALLIES = 0, 2, 4, 5, 6, 7


class Record(NamedTuple):
    loss: Table  # (lead and memory, flattened)
    evidence: Table  # (lead,): the losses as log weights
    weight: Table  # (lead,)
    tally: Floats  # (lead, column)


@leaf
def place_of(lead: int) -> tuple[int, float]:
    """Return the recorded lead below a lead, and how far the lead is toward the next one."""
    position = min(math.log2(lead), LEADS - 1.0)
    below = min(int(position), LEADS - 2)
    return below, position - below


@hot
def note_errors(record: Record, a: int, y: float, mean: float, gap: Lanes, lumps: Lumps) -> None:
    """Score a count against the weighted `mean`, and against the settings' means.

    `gap` has the logs of their means over the count, or over 1 if the count is zero.
    """
    tally, loss = record.tally, exp(gap)
    own = mean - y
    if y > 0:  # The series keeps the digits that the difference loses.
        small = gap * gap * (0.5 + gap * (1 / 6 + gap / 24))
        loss = y * if_below(gap * gap, 0.01, small, loss - 1.0 - gap)
        own = max(own + y * math.log(y / mean), 0.0)
    size = mean + 0.5  # As in a sum of absolute errors, large counts matter most.
    own *= size
    usual = tally[a, USUAL_LOSS] if tally[a, COUNT] else own
    # A large loss is damped, unless rare large counts are what the series is made of.
    share = 1 / math.sqrt(own * (1.001 - lumps.zeros) ** 3 + usual + 1e-6)
    loss *= size * share
    evidence = each(0.0)
    for m in range(2):
        memory = SHORT if m else LONG
        tally[a, COUNT + m] = tally[a, COUNT + m] * memory + 1
        tally[a, OWN_LOSS + m] = tally[a, OWN_LOSS + m] * memory + own * share
        summed = get(record.loss, 2 * a + m) * memory + loss
        put(record.loss, 2 * a + m, summed)
        # Errors at a long lead overlap, so that they count for less.
        amount = _SHARPNESS[m] * tally[a, COUNT + m] ** 0.7 * 2.0 ** (-0.3 * a)
        evidence -= summed * (amount / (tally[a, OWN_LOSS + m] + 1e-9))
    put(record.evidence, a, evidence)
    tally[a, USUAL_LOSS] = usual + (own - usual) / min(tally[a, COUNT], 50.0)
    share, limit = 1 / math.sqrt(mean + 0.3), 8 * (mean + 3 * lumps.unit)
    tally[a, BIAS] = tally[a, BIAS] * _BIAS_MEMORY + share * min(y - mean, limit)
    tally[a, BIAS_WEIGHT] = tally[a, BIAS_WEIGHT] * _BIAS_MEMORY + share


@hot
def weigh(record: Record, prior: Lanes) -> None:
    """Set the weights at each lead, from its own evidence and, less, from its neighbours'."""
    for a in range(LEADS):
        evidence, shares = each(0.0), 0.0
        for b in range(LEADS):
            share = _NEIGHBOURS[abs(a - b)]
            evidence += share * get(record.evidence, b)
            shares += share
        evidence = evidence / shares + prior
        weight = exp(larger(evidence - highest(evidence), -40.0))
        put(record.weight, a, weight / total(weight))


@leaf
def bias(record: Record, a: int) -> float:
    """Return the mean error at a lead, shrunk toward zero."""
    count = record.tally[a, COUNT]
    trust = 1 / (1 + math.sqrt(1 << a) * (0.4 + 30 / (count + 1e-9)))
    return float(trust * record.tally[a, BIAS] / (record.tally[a, BIAS_WEIGHT] + 1e-300))
