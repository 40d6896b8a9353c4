"""The paper's four variance structures, with one mean.

Compare them with `rrc compare FILE --specs specs/variants.py`.
"""

import rrc_models as rrc

base = rrc.ModelSpec(order=(1, 1), link=rrc.Laplace())

MODELS: dict[str, rrc.ModelSpec] = {
    "basic": base.replace(mvs=rrc.Basic()),
    "extended": base.replace(mvs=rrc.Extended(nu="rounding")),
    "power": base.replace(mvs=rrc.Power()),
    "mixture": base.replace(mvs=rrc.Mixture(r=1)),
}
