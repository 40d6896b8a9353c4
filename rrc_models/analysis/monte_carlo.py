"""Recovery and power studies: simulate many series from known parameters, and fit them all."""

import statistics
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.estimation.compare import compare
from rrc_models.estimation.estimator import Estimator
from rrc_models.forecasting.native_law import zeta_variance
from rrc_models.forecasting.simulation import as_mapping, simulate
from rrc_models.results.status import is_fallback
from rrc_models.spec.base import Method, Spec
from rrc_models.support import probabilities
from rrc_models.support.seeds import Seed


def monte_carlo(
    spec: Spec,
    parameters: Any,
    n: int,
    runs: int = 1000,
    *,
    method: Method = "owls",
    models: Any = None,
    level: float = 0.95,
    innovation: Any = None,
    law: Any = "literal",
    burn_in: int = 500,
    seed: Seed = 0,
    covariates: Any = None,
    exposure: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Simulate `runs` series from a model, fit each, and summarise the estimates.

    Parameters
    ----------
    spec, parameters, n, innovation, law, burn_in, seed, covariates, exposure
        The true model, as in `simulate`.
    runs
        The number of series.
    method
        As in `ModelSpec.compile`.
    models
        Specs or estimators by name, to fit in place of the true spec, as in `compare`. The result
        then has a `model` dimension, and `selected`: the share of runs in which each ranks first.
    level
        The level of the Wald intervals. `power` is that of the test at `1 - level`.
    **options
        Those of `compare`, such as `space=`, `criterion=` and `n_jobs=`.

    Returns
    -------
    xarray.Dataset
        By `run`: `estimate`, `std_error`, `status`, `converged` and the criteria. By `parameter`,
        over the runs that did not fall back: `truth`, `mean`, `bias`, `rmse`, and, over those with
        a standard error, `coverage` and `power` (how often zero is outside the interval).

    Examples
    --------
    >>> import rrc_models as rrc
    >>> truth = {"c": 2.0, "phi_1": 0.4, "tau": 0.5, "sigma2": 0.5}
    >>> study = rrc.monte_carlo(rrc.ModelSpec(order=(1, 0)), truth, n=300, runs=200)
    >>> float(study.power.sel(parameter="phi_1"))
    1.0
    """
    z = statistics.NormalDist().inv_cdf((1 + float(probabilities("level", level)[0])) / 2)
    inputs = {"covariates": covariates, "exposure": exposure}
    how = {"innovation": innovation, "law": law, "burn_in": burn_in, "seed": seed}
    counts = simulate(spec, parameters, n, series=runs, **how, **inputs)["observed"]
    alone = models is None or isinstance(models, Spec | Estimator)
    models = {"model": models or spec} if alone else models
    table = compare(models, counts, method, **inputs, **options)
    table = table.drop_dims(["time", "parameter_2"]).drop_vars("initial_level").rename(series="run")
    true = {**spec.fixed, **as_mapping(parameters)}
    if innovation is not None and "sigma2" in spec.labels and "sigma2" not in true:
        frozen = hasattr(innovation, "rvs")
        true["sigma2"] = innovation.var() if frozen else zeta_variance(np.asarray(innovation))
    # A coefficient that the true model lacks is zero.
    true = {"tau": np.nan, "sigma2": np.nan} | true
    values = [true.get(label, 0.0) for label in table.get_index("parameter")]
    truth = xr.DataArray(np.array(values, dtype=float), dims="parameter")
    fallen = table["status"].copy(data=is_fallback(table["status"].to_numpy()))
    estimate = table["estimate"].where(~fallen)
    reach = z * table["std_error"]
    study = table.assign(
        truth=truth,
        mean=estimate.mean("run"),
        bias=estimate.mean("run") - truth,
        rmse=((estimate - truth) ** 2).mean("run") ** 0.5,
        coverage=(abs(estimate - truth) <= reach).where((reach > 0) & truth.notnull()).mean("run"),
        power=(abs(estimate) > reach).where(reach > 0).mean("run"),
        selected=(table["rank"] == 1).mean("run"),
    )
    return study.isel(model=0).drop_vars(["model", "rank", "selected"]) if alone else study
