"""The estimator that `compile` returns: a spec with checked options, and its method `fit`."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import xarray as xr

from rrc_models.counts.conversion import in_memory, to_panel
from rrc_models.counts.covariates import read_input
from rrc_models.estimation.fit_panel import after_pooling, fit_panel, graph_for, with_arguments
from rrc_models.estimation.fit_warnings import warn_of_fallbacks, warn_of_unseen
from rrc_models.models.exogenous import read_arguments
from rrc_models.models.protocol import Model
from rrc_models.models.registry import KINDS, FitOptions, kind_for, kind_of, methods_for, model_of
from rrc_models.results import lazy
from rrc_models.spec import serial
from rrc_models.spec.base import Covariance, Method, SpaceName, Spec
from rrc_models.spec.priors import Priors
from rrc_models.spec.values import Part
from rrc_models.support import InputError, limits, one_of, probabilities, show_some, whole_number
from rrc_models.support.seeds import Seed, root_seed

SAMPLING = ("priors", "draws", "chains", "seed", "tune", "target_accept")


def _labels(value: Iterable[str] | str) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(value)


@attrs.frozen(repr=False)
class Estimator(Part):
    """A spec with the options of `ModelSpec.compile`, which makes it."""

    spec: Spec
    method: Method = "owls"
    covariance: Covariance = "sandwich"
    space: SpaceName = "stable"
    skip: int | None = None
    shared: tuple[str, ...] = attrs.field(default=(), converter=_labels)
    priors: Priors = attrs.field(default=Priors(), converter=Priors)
    draws: int = 1000
    chains: int = 4
    seed: int = attrs.field(default=0, converter=root_seed)
    tune: int = 500
    target_accept: float = 0.9

    def __attrs_post_init__(self) -> None:
        methods = methods_for(self.spec)
        for other in KINDS:
            if self.method in other.methods and self.method not in methods:
                raise InputError(
                    f"The method {self.method!r} is for a {other.spec.__name__}, not for "
                    f"{self.spec!r}. Use one of {show_some(methods)}."
                )
        one_of("method", self.method, methods)
        one_of("covariance", self.covariance, ("sandwich", "model"))
        one_of("space", self.space, ("stable", "absolute", "nonnegative"))
        if self.skip is not None:
            object.__setattr__(self, "skip", whole_number("skip", self.skip, 0, limits.MAX_LENGTH))
        for name, least, most in (("draws", 8, 10**6), ("chains", 1, 1000), ("tune", 20, 10**6)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))
        accept = float(probabilities("target_accept", self.target_accept)[0])
        object.__setattr__(self, "target_accept", accept)
        kind = kind_for(self.spec, {"method": self.method, "shared": self.shared})
        for name in SAMPLING:
            usual = attrs.fields_dict(Estimator)[name].default
            if name not in kind.arguments and getattr(self, name) != usual:
                raise InputError(f"{name}= is for the method 'bayes', not for {self.method!r}.")
        kind.check(compiled(self))
        if self.shared and "shared" not in kind.arguments:
            raise InputError("shared= is for a ModelSpec. A StructuralSpec has pool=True.")

    def __repr__(self) -> str:
        options = super().__repr__().removeprefix(f"Estimator(spec={self.spec!r}")
        return f"{self.spec!r}.compile({options.removeprefix(', ')}"

    @functools.cached_property
    def _json(self) -> str:
        names = ("method", "covariance", "space", "skip", *("shared",) * bool(self.shared))
        taken = kind_for(self.spec, {"method": self.method}).arguments
        names += tuple(name for name in SAMPLING if name in taken)
        return serial.dumps(self.spec, {name: getattr(self, name) for name in names})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), attrs.astuple(self, recurse=False)

    def fit(
        self,
        counts: Any,
        *,
        weights: Any = None,
        covariates: Any = None,
        exposure: Any = None,
        neighbours: Any = None,
        start: xr.Dataset | Mapping[str, float] | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
        draws: int | None = None,
        chains: int | None = None,
        seed: Seed = None,
        censored: Any = None,
    ) -> xr.Dataset:
        """Fit the model to one series or to many.

        Parameters
        ----------
        counts
            Anything that `as_counts` takes. NaN is a missing count. A Dask-backed array gives a
            lazy result.
        weights
            Positive weights by time, with `method="ols"`: the paper's WLS. Each may depend only
            on the past.
        covariates
            A table or a dict with a column for each `Covariate`, aligned by time and series. By
            default they are columns of the counts' own table. The fit keeps any future rows.
        exposure
            The size of the population at risk, with the `Log` link: by time, by series or by
            both, or the name of a column. 0 means closed: that count teaches nothing.
        neighbours
            For the term `Neighbours` or a pooled spec: a square table of weights with the series'
            labels on both sides, or a list of pairs.
        start
            An earlier fit, or values of all parameters. The search then starts there alone, which
            is quick but finds only the nearest optimum. Sampling has no use for it.
        n_jobs
            The number of threads for many series, or for chains; by default all cores.
        progress
            Whether long work shows a progress bar.
        draws, chains, seed
            For `"bayes"`, in place of those given to `compile`.
        censored
            Where a count means "at least so many", as on a day that sold out: the name of a column
            of true and false, or a table like the counts. A `ModelSpec` then needs "ml" or "bayes".

        Returns
        -------
        xarray.Dataset
            The estimates, their covariance, the conditional moments, the residuals, the criteria
            and a `status`.

        Examples
        --------
        >>> import rrc_models as rrc
        >>> fit = rrc.ModelSpec(order=(1, 1)).compile().fit(rrc.datasets.wildlife_strikes())
        >>> int(fit.nobs)
        652
        """
        changes = {"draws": draws, "chains": chains, "seed": seed}
        changed: dict[str, Any] = {name: x for name, x in changes.items() if x is not None}
        self = attrs.evolve(self, **changed) if changed else self
        panel, exogenous = read_arguments([self.spec], counts, covariates, exposure, censored)
        weights = None if weights is None else read_input("weights", weights, panel.labels)
        graph, kind = graph_for([self.spec], neighbours, panel.labels), kind_of(compiled(self))
        panel = in_memory(panel) if kind.whole_panel else panel
        options = FitOptions(exogenous, n_jobs, progress, graph, weights, start)
        options = after_pooling(compiled(self), panel, options)
        if panel.is_lazy:
            fit = lazy.map_chunks(functools.partial(self._fit_chunk, options), panel.array())
            return with_arguments(fit, options, panel)
        fit = fit_panel(compiled(self), panel, options)
        if panel.labels.series is not None or panel.ranges is not None:
            warn_of_fallbacks(fit["status"].to_numpy())
        warn_of_unseen(fit["status"].to_numpy())
        return with_arguments(fit, options, panel)

    def _fit_chunk(self, options: FitOptions, counts: xr.DataArray) -> xr.Dataset:
        return fit_panel(compiled(self), to_panel(counts, signed=self.spec.signed), options)


def compiled(estimator: Estimator) -> Model:
    """Return the model that an estimator fits."""
    return model_of(estimator._json)
