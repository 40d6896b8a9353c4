"""Weekly counts of regions that feed each other, as in hhh4. Each region has its own intercept.

Compare them with `rrc compare FILE --column all --neighbours PAIRS --specs specs/coupled.py`.
"""

import rrc_models as rrc


def with_terms(*terms: rrc.Neighbours) -> rrc.Estimator:
    spec = rrc.ModelSpec((1, 0), mvs=rrc.NegativeBinomial(), terms=[*terms, rrc.Seasonal(52.18)])
    return spec.compile("ml", shared=[label for label in spec.labels if label != "c"])


MODELS: dict[str, rrc.Estimator] = {
    "apart": with_terms(),
    "first_neighbours": with_terms(rrc.Neighbours()),
    "power_law": with_terms(rrc.Neighbours("power")),
}
