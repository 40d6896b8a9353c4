import numpy as np
import pytest

import rrc_models as rrc
from rrc_models import ModelSpec


def test_models_share_one_sample_and_one_failure_loses_no_other(strikes):
    models = {
        "short": ModelSpec((1, 0)),
        "lagged": ModelSpec(([1, 52], 1)),
        "long": ModelSpec(([700], 0)),
    }
    table = rrc.compare(models, strikes)
    assert table.nobs.values.tolist() == [601, 601, 0]
    assert table["rank"].values.tolist() == [2, 1, 3]
    assert table.status.sel(model="long").item().startswith("failed: Too few")
    alone = models["short"].compile(skip=53).fit(strikes)
    assert table.gaussian_bic[0] == alone.gaussian_bic
    assert (
        rrc.forecast(table.sel(model="short"), 3).cond_mean.values.tolist()
        == rrc.forecast(alone, 3).cond_mean.values.tolist()
    )
    assert rrc.summary(table).index.tolist() == ["lagged", "short", "long"]


@pytest.mark.parametrize("criterion", ["aic", "gaussian_aic"])
def test_the_criterion_sets_the_rank(strikes, criterion):
    table = rrc.select_order(ModelSpec(), strikes, (2, 1), criterion=criterion)
    assert table.model.values.tolist() == ["(1, 0)", "(1, 1)", "(2, 0)", "(2, 1)"]
    assert (np.argsort(table["rank"].values) == np.argsort(table[criterion].values)).all()
