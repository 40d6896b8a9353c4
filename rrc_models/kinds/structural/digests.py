"""A number for each series that changes with anything on which the filter's state rests."""

import functools
import hashlib
from pathlib import Path

import numpy as np

from rrc_models.models.inputs import Inputs
from rrc_models.support import Floats, Mask

from .filtering import Filter
from .state_layout import lay_out

_BYTES = 6  # A float holds so many exactly.


@functools.cache
def _release() -> bytes:
    """Return a digest of the filter's code and tables."""
    files = sorted(x for x in Path(__file__).parent.rglob("*") if x.suffix in (".py", ".csv"))
    return hashlib.blake2b(b"".join(x.read_bytes() for x in files)).digest()


def digests(
    bank: Filter,
    steps: Floats,
    inputs: Inputs,
    sample: Mask,
    cycles: Floats,
    stops: tuple[int, int],
) -> Floats:
    """Digest the counts before the first of the `stops`, and the inputs before the second."""
    counted, known = stops
    layout = lay_out(bank.spec, inputs)
    shared = hashlib.blake2b(_release(), digest_size=_BYTES)
    shared.update(repr((bank.spec.to_json(), inputs.weeks, layout.outline, stops)).encode())
    shared.update(layout.clock.position[:known].tobytes())
    for days in layout.holidays.values():
        shared.update(np.flatnonzero(days[:known]).tobytes())
    arrays = [steps[:, :counted], cycles[:, None]]
    arrays += [] if inputs.ranges is None else list(inputs.ranges[..., :counted])
    if bank.spec.terms or inputs.exposure is not None:
        terms, _, given = bank.terms(inputs, sample)
        arrays += [x[:, :known] for x in (*terms.swapaxes(0, 1), *given.values())]
    rows = np.hstack([np.broadcast_to(x, (len(steps), x.shape[1])) for x in arrays])
    rows[np.isnan(rows)] = np.nan  # NaN has many bit patterns.
    out = np.empty(len(rows))
    for s, row in enumerate(np.ascontiguousarray(rows)):
        own = shared.copy()
        own.update(row.data)
        out[s] = int.from_bytes(own.digest())
    return out
