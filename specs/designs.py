"""The twelve simulation designs of Liu & Yuan (section 6).

Setting (a) has positive and setting (b) negative autocorrelation. Each is simulated with
`rrc.simulate(MODELS[name], PARAMETERS[name], n, innovation=INNOVATION)`.
"""

import rrc_models as rrc

# zeta is Binomial(2, 1/2): these are its probabilities of 0, 1 and 2.
INNOVATION = (0.25, 0.5, 0.25)

_ORDERS = [(1, 0), (1, 1), (1, 2), (2, 0), (2, 1), (2, 2)]
_SIZES = [
    (0.5,),
    (0.4, 0.4),
    (0.4, 0.1, 0.4),
    (0.2, 0.5),
    (0.1, 0.4, 0.4),
    (0.1, 0.4, 0.1, 0.3),
]

MODELS: dict[str, rrc.ModelSpec] = {}
PARAMETERS: dict[str, dict[str, float]] = {}

for setting, c, sign in (("a", -0.4, 1), ("b", 2.0, -1)):
    for number, (order, sizes) in enumerate(zip(_ORDERS, _SIZES, strict=True), start=1):
        spec = MODELS[f"{setting}{number}"] = rrc.ModelSpec(order=order, initial="zero")
        values = (c, *(sign * size for size in sizes), 0.5, 0.5)
        PARAMETERS[f"{setting}{number}"] = dict(zip(spec.labels, values, strict=True))
