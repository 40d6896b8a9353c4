"""The six orders that Liu & Yuan compare on the E. coli counts, with their start at zero."""

import rrc_models as rrc

MODELS: dict[str, rrc.ModelSpec] = {
    f"({p1}, {p2})": rrc.ModelSpec(order=(p1, p2), initial="zero")
    for p1 in (1, 2)
    for p2 in (0, 1, 2)
}
