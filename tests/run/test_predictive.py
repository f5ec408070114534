import dataclasses

import arviz
import numpy as np
import pytest
from scipy import stats

import jgcut
from tests.helpers import GRID, small_case, small_run

pytestmark = pytest.mark.usefixtures("few_draws", "no_pictures", "quick_compiles")
PICKS, IMAGE, _ = small_case()


def predictions(run):
    return np.array(
        [jgcut.StraightRays(GRID, PICKS)(v) for v in run["posterior/velocity"].values[0]]
    )


def test_independent_picks_each_have_a_likelihood_that_arviz_reads(tmp_path):
    run = small_run(forward="straight", errors=jgcut.Errors(1, 0, True, 4), out=tmp_path)
    shift, scale = (run["posterior"][n].values[0, :, None] for n in ("time_zero", "noise_scale"))
    density = stats.t(4, predictions(run) + shift, scale)
    np.testing.assert_allclose(
        run["log_likelihood/time"][0], density.logpdf(PICKS.times), atol=1e-3
    )
    ranks = density.cdf(run["posterior_predictive/time"][0])
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 0.001
    assert arviz.from_netcdf(tmp_path / "run.nc").log_likelihood["time"].dims[2] == "pick"


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_a_likelihood_is_stored_only_where_arviz_can_weigh_it(tmp_path):
    small_run(errors=jgcut.Errors(noise_scale=True), out=tmp_path)
    assert np.isfinite(arviz.loo(arviz.from_netcdf(tmp_path / "run.nc"), reff=1).elpd_loo)
    assert "log_likelihood" not in small_run(steps=8).children


def test_replicates_have_the_stated_covariance():
    picks = dataclasses.replace(PICKS, covariance=np.full((64, 64), 9.0))
    options = {"forward": "straight", "method": "paper", "steps": 64, "progress": False}
    run = jgcut.invert(picks, IMAGE, extent=GRID.extent, **options)
    noise = run["posterior_predictive/time"].values[0] - predictions(run)
    assert "log_likelihood" not in run.children
    assert noise.std(1, ddof=1).mean() == pytest.approx(1, abs=0.08)
    assert noise.mean(1).std() == pytest.approx(3, rel=0.4)
