"""What a GPU would run, run on the CPU; and the choice between the two."""

import itertools
import json
import os
import subprocess
import sys
import textwrap
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jgcut
from experiments.gpu.emulation import pretended_gpu
from jgcut.base.batching import when
from jgcut.run import cluster
from jgcut.sampling.adaptation.learning import islands
from tests.helpers import GRID, all_draws, as_on_a_gpu, small_case, small_run

pytestmark = pytest.mark.usefixtures("no_pictures", "quick_compiles")
OWN = jgcut.GraphCut(small_case()[1], GRID.shape)
quietly = pytest.mark.filterwarnings("ignore::jgcut.InputWarning")


def test_a_branch_that_no_chain_takes_is_not_run():
    calls = []

    def counted(value):
        jax.debug.callback(lambda: calls.append(1))
        return value + 1

    with as_on_a_gpu():
        step = jax.jit(jax.vmap(lambda needed, value: when(needed, counted, value)))
        assert step(np.zeros(3, bool), np.arange(3)).tolist() == [0, 1, 2]
        assert not calls
        assert step(np.arange(3) == 1, np.arange(3)).tolist() == [0, 2, 2]
    assert len(calls) == 1


@quietly
@pytest.mark.parametrize(
    "options",
    [
        {"steps": 120, "thin": 40, "errors": jgcut.Errors(time_zero=1)},
        pytest.param({"method": "auto", "proposal": OWN, "steps": 512}, marks=pytest.mark.slow),
        pytest.param({"method": "auto", "steps": 1024}, marks=pytest.mark.slow),
    ],
)
def test_batches_change_no_draw_and_a_run_goes_on_without_its_gpu(options, tmp_path, tune):
    tune(transition_steps=(128,) * 3)
    options |= {"device": "gpu", "chains": 2}
    with pretended_gpu():
        one, many = small_run(batch=1, **options), small_run(batch=16, out=tmp_path, **options)
    np.testing.assert_array_equal(all_draws(many), all_draws(one))
    np.testing.assert_allclose(many["moments/mean"], one["moments/mean"], rtol=1e-5)
    assert many.attrs["acceptance_rate"] == one.attrs["acceptance_rate"] > 0
    assert json.loads((tmp_path / "summary.json").read_text())["device"] == "gpu"
    with pytest.warns(jgcut.InputWarning, match="goes on with the CPU"):
        own = options.get("proposal")
        after = jgcut.resume(tmp_path, steps=2 * options["steps"], proposal=own, progress=False)
    assert (all_draws(after)[:, -1] != all_draws(many)[:, -1]).any()


@pytest.mark.parametrize("weights_are_right", [True, False])
@pytest.mark.slow
def test_multiple_tries_keep_an_enumerated_posterior(weights_are_right):
    image = jgcut.TrainingImage(np.eye(9), 1, {0: 1, 1: 0.5})
    data = jgcut.Data("cells", [0.6, 0.9, 0.7, 1], [0.2, 0.3, 0.2, 0.25])

    def one(key, model):  # It favours one facies, though the prior is flat.
        where, what = jax.random.split(key)
        cell = tuple(jax.random.randint(where, (2,), 0, 2))
        new = jnp.float32(jax.random.bernoulli(what, 0.8))
        return model.at[cell].set(new), weights_are_right * np.log(4) * (model[cell] - new)

    def several(key, model):
        return *jax.vmap(one, (0, None))(jax.random.split(key, 5), model), {}

    options = {"chains": 200, "steps": 800, "thin": 20, "progress": False}
    run = jgcut.invert(
        data, image, extent=(0, 2, 0, 2), method=several, forward=jnp.ravel, **options
    )
    models = np.array(list(itertools.product([0, 1], repeat=4)))
    exact = np.exp(-0.5 * (((1 - models / 2 - data.values) / data.sigma) ** 2).sum(1))
    states = (run["posterior/facies"].values.reshape(-1, 4) @ [8, 4, 2, 1]).astype(int)
    expected = len(states) * exact / exact.sum()
    gaps = (np.bincount(states, minlength=16) - expected) / np.sqrt(expected + 1)
    assert (np.abs(gaps).max() < 4.5) == weights_are_right
    assert run.attrs["acceptance_rate"] > 0.2


def test_many_chains_fall_into_equal_islands():
    assert [islands(n) for n in (8, 63, 64, 67, 256, 1024)] == [None, None, 8, None, 8, 8]
    assert all(n % count == count % 2 == 0 for n in range(64, 999) if (count := islands(n)))


def test_mistakes_and_failures_of_a_device_have_their_cause(monkeypatch, tmp_path):
    with pytest.raises(jgcut.InputError, match="finds no GPU"):
        small_run(device="gpu")
    with pytest.raises(jgcut.InputError, match="--batch"):
        small_run(batch=0)
    for words, message in (
        ("RESOURCE_EXHAUSTED", "out of memory"),
        ("NCCL invalid usage", "DEBUG"),
    ):

        def fail(*_, words=words):
            raise jax.errors.JaxRuntimeError(words)

        monkeypatch.setattr("jgcut.run.driver.team", fail)
        with pytest.raises(jgcut.RunError, match=message):
            small_run()
    small = types.SimpleNamespace(memory_stats=lambda: {"bytes_limit": 10**6})
    monkeypatch.setattr("jgcut.run.resources.device", types.SimpleNamespace(
        devices=lambda: [small], first_device=lambda: small
    ))  # fmt: skip
    with (
        pretended_gpu(),
        pytest.warns(jgcut.InputWarning),
        pytest.raises(jgcut.InputError, match="GPU memory"),
    ):
        small_run(device="gpu", chains=100)


@pytest.mark.parametrize(("hosts", "taken"), [("aab", "1"), ("abc", None)])
def test_processes_on_one_machine_take_a_gpu_each(monkeypatch, hosts, taken):
    store, settings = {f"jgcut/gpus/{n}": f"{host} None" for n, host in enumerate(hosts)}, {}
    client = types.SimpleNamespace(
        key_value_set=store.__setitem__, blocking_key_value_get=lambda key, _: store[key]
    )
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr("jax._src.distributed.global_state.client", client)
    monkeypatch.setattr("socket.gethostname", lambda: hosts[1])
    with monkeypatch.context() as patch:
        patch.setattr(jax.config, "update", settings.__setitem__)
        cluster._share_gpus(3, 1)
        assert settings.get("jax_cuda_visible_devices") == taken
        patch.setattr("jax._src.distributed.global_state.num_processes", 3)
        patch.setattr("jax._src.distributed.global_state.process_id", 1)
        patch.setattr(
            jax.distributed, "initialize", lambda **_: settings.update(jax_cuda_visible_devices="0")
        )
        cluster.join(None, None, None)  # As under SLURM.
    assert settings["jax_cuda_visible_devices"] == (taken or "all")


@pytest.mark.slow
def test_auto_takes_the_faster_of_two_virtual_devices():
    script = """
        import time, jax, jgcut, numpy as np
        from experiments.gpu.emulation import pretended_gpu
        from jgcut.api import choosing
        from jgcut.base import device

        choosing.NOT_WORTH_A_TRIAL = 0
        image, data = jgcut.TrainingImage(np.eye(9), 1, (1, 2)), jgcut.Data("cells", [1] * 4, 1)
        for slow in ("cpu", "gpu"):
            def forward(velocity):
                delay = 0.05 * (device.in_use() == slow)
                return jgcut.on_host(lambda v: time.sleep(delay) or v.ravel(), 4)(velocity)

            with pretended_gpu():
                assert device.gpus() == jax.devices()[1:]
                run = jgcut.invert(
                    data, image, extent=(0, 2, 0, 2), forward=forward, chains=1, batch=1,
                    method=lambda key, model: (1 - model, 0.0, {}), minutes=0.01, progress=False,
                )
            print(jgcut.Diagnostics(run).summary["device"])
    """
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.stdout.split() == ["gpu", "cpu"], done.stderr
    assert "Running on the GPU with 1 chains" in done.stderr
