import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models import ModelSpec


@pytest.mark.parametrize("method", ["owls", "ml"])
def test_a_series_gets_the_same_fit_alone_and_in_a_ragged_panel(states, method):
    panel = states[:5].copy()
    panel[1, :100] = panel[2, -50:] = np.nan
    estimator = ModelSpec(terms=[rrc.Seasonal(52.18)]).compile(method)
    together = estimator.fit(panel)
    for row in panel:  # Cut to its own times, a series is summed in another order.
        alone, part = estimator.fit(row.dropna("time")), together.sel(series=row.series)
        assert_allclose(part.estimate, alone.estimate, rtol=1e-6, atol=1e-7)
        assert_allclose(part.std_error, alone.std_error, rtol=1e-4)
        assert part.status == alone.status


@pytest.mark.parametrize(
    "estimator",
    [
        *(ModelSpec().compile(x) for x in ("ols", "owls", "poisson", "ml")),
        *(rrc.RRINSpec().compile(x) for x in ("ols", "owls")),
        rrc.StructuralSpec("damped", [13]).compile(),
    ],
)
@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
def test_no_bit_of_a_fit_depends_on_the_gaps_of_other_series(states, estimator):
    panel = states[:8, -120:].astype(float)
    panel[0, :9] = panel[1, 4] = panel[2, -5:] = np.nan
    together = estimator.fit(panel)
    for row in range(len(panel)):
        xr.testing.assert_equal(estimator.fit(panel[[row]]), together.isel(series=[row]))


@pytest.mark.parametrize("spec", [ModelSpec(), ModelSpec(link=rrc.Log()), rrc.RRINSpec()])
def test_no_bit_of_a_prediction_depends_on_later_counts(states, spec):
    fit, later = spec.compile().fit(states[:, :300]), states[:, 300:340]
    changed = later.where(later.time < later.time[20], 3 * later + 7)
    first, second = (rrc.predict(fit, x).isel(time=slice(20)) for x in (later, changed))
    xr.testing.assert_equal(first, second)


def test_seeded_results_depend_on_neither_threads_nor_neighbours(states):
    many = xr.concat([states] * 6, "series").assign_coords(series=np.arange(174))
    one, two = (ModelSpec().compile().fit(many, n_jobs=k) for k in (1, 2))
    assert one.identical(two)
    a, b = (rrc.forecast(one, 12, draws=500, n_jobs=k) for k in (1, 2))
    assert a.identical(b)
    assert rrc.forecast(one.sel(series=100), 12, draws=500).quantiles.equals(
        a.quantiles.sel(series=100)
    )


def test_bad_series_fall_back_with_one_warning(states):
    panel = states[:5].copy()
    panel[0], panel[1], panel[2, :-3], panel[3] = 0, 4, np.nan, np.nan
    with pytest.warns(rrc.FitWarning, match="4 of 5") as caught:
        fit = ModelSpec().compile().fit(panel)
    assert len(caught) == 1
    assert [x.startswith("fallback") for x in fit.status.values] == [True] * 4 + [False]
    forecast = rrc.forecast(fit, 2)
    assert_allclose(forecast.cond_mean[:2, 0], [0.5 / 655, 4])
    assert np.isfinite(forecast.cond_mean).all()
    assert fit.estimate[4].equals(ModelSpec().compile().fit(panel[4]).estimate)


def test_long_and_wide_tables(states):
    wide = states[:3].to_pandas().T
    long = wide.rename_axis(index="ds", columns="unique_id").stack().rename("y").reset_index()
    expected = ModelSpec().compile().fit(states[:3])
    for table in (wide, long.sample(frac=1, random_state=0)):
        fit = ModelSpec().compile().fit(table)
        assert_allclose(fit.estimate.sel(series=expected.series), expected.estimate)
    assert rrc.to_long(rrc.forecast(fit, 4)).columns[:3].tolist() == [
        "unique_id",
        "ds",
        "cond_mean",
    ]
