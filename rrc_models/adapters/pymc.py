"""A spec as an observed distribution in a PyMC model, with the compiled gradient and no `scan`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rrc_models.counts.conversion import in_memory
from rrc_models.estimation.estimator import compiled
from rrc_models.kinds.posterior.kernels.log_density import likelihood_terms
from rrc_models.kinds.recursion.kernels import solver
from rrc_models.kinds.recursion.kernels.losses import LIKELIHOOD, Loss
from rrc_models.kinds.recursion.mean_recursion import scorer_for
from rrc_models.kinds.recursion.model import RecursiveModel, as_recursive
from rrc_models.kinds.recursion.spec import ModelSpec
from rrc_models.models.closed_times import mask_closed
from rrc_models.models.exogenous import read_arguments
from rrc_models.models.fitted_data import FittedData
from rrc_models.models.inputs import gather
from rrc_models.models.registry import kind_for
from rrc_models.spec.base import SpaceName
from rrc_models.spec.variance_kernels import variance_kernel
from rrc_models.support import Floats, InputError
from rrc_models.support.along_time import first_level, spans
from rrc_models.support.extras import import_extra

pm = import_extra("pymc", "pymc", "CountSeries")
pt = import_extra("pytensor.tensor", "pymc", "CountSeries")
graph = import_extra("pytensor.graph", "pymc", "CountSeries")
gradient = import_extra("pytensor.gradient", "pymc", "CountSeries")

__all__ = ["CountSeries"]


class _Series:
    """Counts under a model. The variable holds those in the likelihood, series by series."""

    def __init__(self, model: RecursiveModel, fitted: FittedData) -> None:
        self.fitted, self.model = fitted, model
        self.sample = self.model.sample(fitted)
        self.used, sizes = self.sample.used, self.sample.nobs
        if not sizes.all():
            raise InputError(f"Every series needs a count after its first {self.model.skip}.")
        self.owner, self.firsts = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum() - sizes
        square = fitted.labels.series is not None and (self.used == self.used[0]).all()
        self.shape = (len(sizes), int(sizes[0])) if square else (int(sizes.sum()),)

    def _inner(self, free: Floats) -> Floats:
        theta = np.tile(self.model.held, (len(free), 1))
        theta[:, self.model.free] = free
        return theta

    def terms(self, counts: Floats, free: Floats) -> tuple[Floats, Floats]:
        """Return each count's log probability, and its slopes in its series' free parameters."""
        model, theta, batch = self.model, self._inner(free), self.sample.batch
        if (counts != batch.target[self.used]).any():
            values = batch.target.copy()
            values[self.used] = counts
            batch = model.sample(replace(self.fitted, values=values)).batch
        logs, slopes = np.zeros(self.used.shape), np.zeros((*self.used.shape, theta.shape[1]))
        work, scorer = solver.workspace(model.mean.kernel, batch), scorer_for(batch)
        with variance_kernel(model.mvs) as variance:
            loss = Loss(LIKELIHOOD, variance)
            likelihood_terms(model.mean.kernel, loss, scorer, batch, work, theta, logs, slopes)
        with np.errstate(all="ignore"):
            slopes[:, :, -1] /= theta[:, -1:]
        logs, slopes = logs[self.used], slopes[self.used][:, model.free]
        possible = model.allows(theta)[self.owner] & np.isfinite(logs + slopes.sum(axis=1))
        return np.where(possible, logs, -np.inf), np.where(possible[:, None], slopes, 0.0)

    def random(self, *parameters: Any, rng: np.random.Generator, size: Any = None) -> Any:
        """Draw whole paths, from the counts before the first one in the likelihood."""
        shape = self.shape if size is None else tuple(size)
        columns = [np.broadcast_to(x, shape).reshape(-1, len(self.owner)) for x in parameters]
        draws = []
        for free in np.stack(columns, axis=2)[:, self.firsts]:
            states = self.model.states(replace(self.fitted, theta=self._inner(free)))
            for s, used in enumerate(self.used):
                first = int(used.argmax())
                draws.append(self.model.walk(states.origin(s, first), rng, 1)[0, used[first:], 0])
        return np.minimum(np.concatenate(draws), 2.0**62).astype(np.int64).reshape(shape)

    def logp(self, value: Any, *parameters: Any) -> Any:
        free = [pt.broadcast_to(x, self.shape).ravel()[self.firsts] for x in parameters]
        return _Terms(self)(value.ravel(), pt.stack(free, axis=1))[0].reshape(self.shape)


class _Terms(graph.Op):  # type: ignore[misc,name-defined]
    """`_Series.terms` as a node of PyTensor's graph."""

    def __init__(self, series: _Series) -> None:
        self.series = series

    def make_node(self, counts: Any, free: Any) -> Any:
        inputs = [pt.cast(pt.as_tensor_variable(x), "float64") for x in (counts, free)]
        return graph.Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Any, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self.series.terms(*inputs)

    def pullback(self, inputs: list[Any], outputs: list[Any], weights: list[Any]) -> list[Any]:
        if not isinstance(weights[1].type, gradient.DisconnectedType):
            return [gradient.grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        summed = pt.zeros_like(inputs[1])[self.series.owner].inc(weights[0][:, None] * outputs[1])
        return [gradient.grad_undefined(self, 0, inputs[0]), summed]

    if not hasattr(graph.Op, "pullback"):  # Its name before PyTensor 3
        L_op = pullback


def _per_count(label: str, value: Any, series: _Series) -> Any:
    """Return a parameter in a shape that broadcasts against the variable."""
    tensor, count = pt.as_tensor_variable(value), len(series.used)
    if tensor.ndim == 0:
        return tensor
    if tensor.ndim > 1 or tensor.type.shape[0] not in (None, count):
        raise InputError(f"{label} must be one value, or one for each of the {count} series.")
    tensor = pt.specify_shape(tensor, count)
    return tensor[:, None] if len(series.shape) == 2 else tensor[series.owner]


def CountSeries(
    name: str,
    spec: ModelSpec,
    parameters: Mapping[str, Any] | None = None,
    *,
    observed: Any,
    covariates: Any = None,
    exposure: Any = None,
    space: SpaceName = "stable",
    skip: int | None = None,
    dims: Any = None,
    **by_label: Any,
) -> Any:
    """Add observed counts that follow a spec to the PyMC model in whose context this is called.

    Parameters
    ----------
    name
        The variable's name.
    spec
        A `ModelSpec`. The likelihood is that of the methods `"ml"` and `"bayes"`.
    parameters, **by_label
        A PyMC variable or a number for each label that the spec does not fix. For a panel, each
        may also be a vector with one value a series, in the order of `as_counts`.
    observed
        Anything that `as_counts` takes.
    covariates, exposure
        As in `Estimator.fit`.
    space, skip
        As in `ModelSpec.compile`. Outside the space the density is zero, which the sampler
        reports as a divergence; so choose priors that stay inside.
    dims
        PyMC's names for the variable's dimensions.

    Returns
    -------
    pytensor.tensor.TensorVariable
        The counts in the likelihood, so without the first `skip` and the missing ones. It is
        (series, time) for a panel whose series all have the same such times, and else one vector.
        It has a log probability for each count, and its draws are whole paths.
    """
    if not isinstance(spec, ModelSpec) or kind_for(spec).coupled_forecast:
        raise InputError(f"CountSeries takes a ModelSpec without Neighbours, not {spec!r}.")
    given = {**(parameters or {}), **by_label}
    free = [label for label in spec.labels if label not in spec.fixed]
    if wrong := sorted(set(given) ^ set(free)):
        fault = "is no free parameter" if wrong[0] in given else "has no value"
        raise InputError(f"{wrong[0]!r} {fault}. Give one for each of {', '.join(free)}.")
    model = as_recursive(compiled(spec.compile("ml", space=space, skip=skip)))
    panel, exogenous = read_arguments([spec], observed, covariates, exposure)
    if panel.ranges is not None:
        raise InputError("CountSeries needs exact counts. For ranges, use the method 'bayes'.")
    values, labels = in_memory(panel).values.copy(), panel.labels
    inputs = gather(spec, labels, exogenous)
    values, inputs = mask_closed(values, inputs, labels.series, before_sale=False)
    inputs.require(*spans(~np.isnan(values)).T)
    nobs = np.zeros(len(values), np.int64)
    fitted = FittedData(np.empty(0), values, inputs, first_level(values), labels, nobs)
    series = _Series(model, fitted)
    counts = values[series.used].astype(np.int64).reshape(series.shape)
    tensors = [_per_count(label, given[label], series) for label in free]
    own = {"logp": series.logp, "random": series.random, "dtype": "int64"}
    return pm.CustomDist(name, *tensors, **own, observed=counts, dims=dims)
