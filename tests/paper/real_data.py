"""The paper's analysis of real counts (Tables 6 to 9)."""

import pandas as pd

import rrc_models as rrc
from tests.reference import ORDERS

PRINTED_CRITERIA = {
    "aic": (2369.850, 2289.293, 2283.812, 2280.248, 2283.892, 2283.049),
    "bic": (2387.523, 2311.385, 2310.312, 2302.331, 2310.393, 2313.966),
}
PRINTED_OWLS = {"c": 6.5702, "phi_1": 0.3983, "phi_2": 0.2442}
PRINTED_ESTIMATES = {
    "ols": (
        "4.8473 (1.3041)",
        "0.4833 (0.0796)",
        "0.2468 (0.0692)",
        "0.9999 (0.0955)",
        "0.1039 (0.0688)",
    ),
    "owls": ("6.5702 (0.8509)", "0.3983 (0.0588)", "0.2442 (0.0480)", "", ""),
}
CHECKS = ["residual_mean", "residual_sd", "max_abs_acf", "mar", "mspr"]
PRINTED_CHECKS = {
    ("fit", "ols"): (0.0222, 1.0824, 0.134, 5.2357, 1.1702),
    ("fit", "owls"): (0.0034, 1.0593, 0.097, 5.2357, 1.1203),
    ("prediction", "ols"): (-0.1000, 1.1125, 0.441, 5.3518, 1.2065),
    ("prediction", "owls"): (-0.1434, 1.0623, 0.426, 5.2252, 1.1114),
}


def paper_fit(counts, order, method="ols", **options):
    return rrc.ModelSpec(order, initial="zero").compile(method, **options).fit(counts)


def criteria(counts):
    fits = {str(order): paper_fit(counts, order) for order in ORDERS}
    table = pd.DataFrame({x: {k: float(fit[x]) for k, fit in fits.items()} for x in ("aic", "bic")})
    table["gaussian_bic"] = rrc.select_order(rrc.ModelSpec(), counts)["gaussian_bic"].values
    table["on the edge"] = [
        "yes" if "on the edge of the p" in x.status.item() else "" for x in fits.values()
    ]
    return table.rename_axis("order")


def estimates(counts, order):
    columns = {}
    for method in ("ols", "owls"):
        table = rrc.summary(paper_fit(counts, order, method))
        columns[method] = table.apply(lambda x: f"{x.estimate:.4f} ({x.std_error:.4f})", axis=1)
    return pd.DataFrame(columns)


def checks(fit, later):
    """The rows of Tables 8 and 9."""
    found = {"fit": rrc.diagnose(fit, 20), "prediction": rrc.diagnose(rrc.predict(fit, later), 14)}
    return {kind: [float(x[name]) for name in CHECKS] for kind, x in found.items()}


def at_printed_owls(counts):
    """The fit with the mean held at Table 7's OWLS row, and the variance at its OLS row."""
    fixed = PRINTED_OWLS | {"tau": 0.9999, "sigma2": 0.1039}
    return rrc.ModelSpec((2, 0), fixed=fixed, initial="zero").compile("ols").fit(counts)
