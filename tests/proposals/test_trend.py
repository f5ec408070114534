import numpy as np
import pytest

import jgcut
from experiments.trend import layered, worst_gap
from jgcut.priors.trend import Trend
from tests.helpers import all_draws, cli, small_run

pytestmark = pytest.mark.usefixtures("few_draws", "no_pictures")


def rising(depth):
    return 0.1 + 0.6 * depth


@pytest.mark.slow
def test_draws_follow_the_share_by_depth_only_with_a_trend():
    image = layered((300, 2000), rising)
    assert worst_gap(image, (50, 60), trend="depth", steps=64_000) < 0.05
    assert worst_gap(image, (50, 60), method="paper", steps=300) > 0.2


@pytest.mark.usefixtures("quick_compiles")
@pytest.mark.slow
def test_any_variable_steers_and_the_run_resumes_and_repeats(tmp_path):
    """The image grows faster with depth; the model's variable asks for that from right to left."""
    noise = jgcut.make_image("gaussian", 120, mean=1, std=0.02, length=(0.3, 0.3))
    level = np.repeat(np.linspace(10, 20, 120)[:, None], 120, 1)
    np.savez(tmp_path / "ti.npz", speed=noise + level / 10, level=level)
    np.save(tmp_path / "model.npy", np.repeat([np.linspace(19, 11, 24)], 6, 0))
    flags = ["--ti", tmp_path / "ti.npz", "--variable=speed", "--cell=1", "--shape=6,24"]
    flags += ["--trend", tmp_path / "model.npy", f"--ti-trend={tmp_path}/ti.npz:level"]
    assert cli("prior", *flags, "--steps=400", "--out", tmp_path / "a") == 0
    run = jgcut.resume(tmp_path / "a", steps=800, progress=False)
    assert run.attrs["burn_in"] > 0
    gaps = np.abs(run["moments/mean"] - 1 - run["constant_data/trend"] / 10)
    assert gaps[:, 4:-4].max() < 0.06 and gaps.max() < 0.15  # Patches blur the ends most.
    assert cli("prior", "--config", tmp_path / "a/settings.toml", "--out", tmp_path / "b") == 0
    np.testing.assert_array_equal(all_draws(run), all_draws(jgcut.open_run(tmp_path / "b")))


def test_depth_runs_over_the_rows_that_hold_data():
    values = np.vstack([np.full((60, 30), np.nan), layered((40, 30), rising).values + 1])
    trend = Trend(jgcut.TrainingImage(values, 1), (40, 10), None)
    np.testing.assert_allclose(trend.on_model, trend.on_image[60:, :10], atol=1e-6)


@pytest.mark.usefixtures("quick_compiles")
def test_a_population_takes_on_the_trend_before_it_meets_the_data():
    traces = jgcut.Diagnostics(small_run(method="smc", chains=8, trend="depth", steps=320)).traces
    assert traces["power"].sel(step=288).max() == 0 < traces["power"].sel(step=320).min()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trend --method paper", "auto and smc"),
        ("--trend depth --mirror", "--mirror x"),
        ("--trend small.npy", "both"),
        ("--ti-trend ti.npy", "both"),
        ("--trend ti.npy --ti-trend ti.npy", "the model has (10, 8)"),
        ("--trend small.npy --ti-trend ti.npy", "same unit"),
    ],
)
def test_bad_trends(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    np.save("ti.npy", layered((40, 40), rising).values + 1)
    np.save("small.npy", np.full((10, 8), 50))
    assert cli("prior", "--ti=ti.npy", "--cell=1", "--shape=10,8", *flags.split()) == 2
    assert message in capsys.readouterr().err
