"""Structural models of daily counts, from a plain level to seasons and holidays.

Try them on your own counts with `rrc backtest FILE --specs specs/structural.py --horizon 28`.
"""

import rrc_models as rrc

weekly = rrc.StructuralSpec(seasons=[7])
yearly = weekly.replace(trend="damped", seasons=[7, 365.25])

MODELS: dict[str, rrc.StructuralSpec] = {
    "level": rrc.StructuralSpec(),
    "weekly": weekly,
    "yearly": yearly,
    "holidays": yearly.replace(holidays="US"),
}
