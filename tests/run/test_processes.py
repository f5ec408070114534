"""Runs in real processes: workers, signals, virtual devices and jax.distributed on loopback."""

import dataclasses
import os
import signal
import socket
import subprocess
import sys
import time
from unittest import mock

import jax
import numpy as np
import psutil
import pytest

import jgcut
from jgcut.api.inputs import named_surveys
from jgcut.api.job import job_of
from jgcut.api.methods import build_sampler
from jgcut.base.device import hoisted
from jgcut.base.machine import allowed_cores, core_count
from jgcut.base.workers import Workers
from jgcut.run import team
from jgcut.run.engine import Engine
from jgcut.run.settings import Inputs, Settings
from tests.helpers import GRID, all_draws, as_on_a_gpu, cli, small_case, small_run, write_case

STEPS, CHAINS = 2500, 3
FIRST_DRAWS = "--steps=384", "--thin=64"  # The first six of a run of STEPS.
# The command line, with frequent checkpoints, workers for any run, and no slow pictures.
EAGER = """
import jgcut.api.runs, jgcut.cli
from jgcut.base.tuning import tuned
from jgcut.run import driver, settings
driver.CHUNK_SECONDS, driver.CHECKPOINT_SECONDS = 0.05, 0.1
settings.Settings.is_brief = lambda *_: False
jgcut.api.running.describe = lambda *_: None
with tuned(most_draws=64):
    jgcut.cli.main()
"""
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("few_draws")]
needs_two_cores = pytest.mark.skipif(core_count() < 2, reason="needs two cores")


@pytest.fixture(scope="module")
def unbroken(few_draws):
    return all_draws(small_run(method="paper", steps=STEPS, chains=CHAINS))


@pytest.fixture
def start(tmp_path):
    arguments = [
        *write_case(tmp_path),
        "--method=paper",
        f"--steps={STEPS}",
        f"--chains={CHAINS}",
        f"--out={tmp_path}/run",
    ]
    started = []

    def start(*more, **environment):
        command = [sys.executable, "-c", EAGER, *arguments, *more]
        started.append(
            psutil.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment)
        )
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
        process.communicate()


def wait_for_checkpoint(folder, process):
    deadline = time.monotonic() + 300
    while not (folder / "run/checkpoint/state.npz").exists():
        assert process.poll() is None, process.communicate()[1]
        assert time.monotonic() < deadline
        time.sleep(0.01)


def assert_resumes(folder, unbroken):
    assert np.load(folder / "run/checkpoint/state.npz")["step"] < STEPS
    with mock.patch("jgcut.api.running.describe"):
        assert cli("resume", folder / "run") == 0
    np.testing.assert_array_equal(all_draws(jgcut.open_run(folder / "run")), unbroken)


def assert_gone(processes):
    _, alive = psutil.wait_procs(processes, 20)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)]
)
def test_a_stopped_run_resumes_to_the_same_draws(start, tmp_path, unbroken, number, status):
    process = start()
    wait_for_checkpoint(tmp_path, process)
    workers = process.children()
    time.sleep(np.random.default_rng(number).uniform(0, 0.2))
    process.send_signal(number)
    message = process.communicate(timeout=120)[1]
    assert process.returncode == status
    assert_gone(workers)
    if number != signal.SIGKILL:
        assert "jgcut resume" in message
        assert "Traceback" not in message
        assert jgcut.open_run(tmp_path / "run").attrs["steps"] > 0
    assert_resumes(tmp_path, unbroken)


@needs_two_cores
def test_a_dead_worker_is_an_error_with_a_resumable_folder(start, tmp_path):
    """Continuous cuts are PyMaxflow's, and so take processes."""
    unbroken = all_draws(small_run("gaussian", method="paper", steps=STEPS, chains=CHAINS))
    write_case(tmp_path, "gaussian")
    process = start()
    wait_for_checkpoint(tmp_path, process)
    workers = process.children()
    assert len(workers) == min(CHAINS, core_count())
    workers[-1].kill()
    message = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "killed by signal 9" in message
    assert "Traceback" not in message
    assert_gone(workers)
    assert_resumes(tmp_path, unbroken)


def test_virtual_devices_give_the_same_draws(start, tmp_path, unbroken):
    process = start(*FIRST_DRAWS, JAX_NUM_CPU_DEVICES="2")
    message = process.communicate(timeout=300)[1]
    assert process.returncode == 0, message
    np.testing.assert_array_equal(all_draws(jgcut.open_run(tmp_path / "run")), unbroken[:, :6])


def start_pair(start, *more):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [
        start(f"--coordinator={address}", "--processes=2", f"--process-id={i}", *more)
        for i in (0, 1)
    ]


def test_two_distributed_processes_give_the_same_draws(start, tmp_path, unbroken):
    pair = start_pair(start, *FIRST_DRAWS)
    wait_for_checkpoint(tmp_path, pair[0])
    listening = [c.laddr.ip for p in pair for c in p.net_connections() if c.status == "LISTEN"]
    assert listening
    assert all(address.endswith("127.0.0.1") for address in listening)
    for process in pair:
        message = process.communicate(timeout=300)[1]
        assert process.returncode == 0, message
    np.testing.assert_array_equal(all_draws(jgcut.open_run(tmp_path / "run")), unbroken[:, :6])


def test_a_population_is_the_same_across_processes_workers_and_a_kill(start, tmp_path):
    expected = small_run(method="smc", chains=8, steps=STEPS)
    pair = start_pair(start, "--method=smc", "--no-field", "--chains=8")
    wait_for_checkpoint(tmp_path, pair[0])
    for process in pair:
        process.kill()
        process.wait()
    assert np.load(tmp_path / "run/checkpoint/state.npz")["step"] < STEPS
    subprocess.run([sys.executable, "-c", EAGER, "resume", tmp_path / "run"], check=True)
    run = jgcut.open_run(tmp_path / "run")
    np.testing.assert_array_equal(all_draws(run), all_draws(expected))
    assert run.attrs["log_evidence"] == expected.attrs["log_evidence"]


def test_losing_a_distributed_process_ends_the_run(start, tmp_path, unbroken):
    leader, other = start_pair(start)
    wait_for_checkpoint(tmp_path, leader)
    other.kill()
    message = leader.communicate(timeout=120)[1]
    assert leader.returncode == 1
    assert "Another process of this run has died" in message
    assert_resumes(tmp_path, unbroken)


@needs_two_cores
def test_a_script_without_a_main_guard_sends_its_own_functions_to_workers(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, numpy as np, jgcut\n"
        "print('top of the script')\n"
        "def mine(key, model):\n"
        "    return model[::-1], 0.0, {'process': os.getpid()}\n"
        "image = jgcut.TrainingImage(jgcut.make_image('lenses', 400), 0.1)\n"
        "run = jgcut.prior(image, (100, 100), method=mine, steps=600, thin=100)\n"
        "print(len(set(run['sample_stats/process'].values.ravel()) - {os.getpid()}))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout == f"top of the script\n{min(4, core_count())}\n"


@needs_two_cores
def test_threads_share_one_program_and_give_the_draws_of_a_single_engine():
    picks, image, _ = small_case(rays=jgcut.Eikonal)
    sampler = build_sampler(*job_of(picks, image, extent=GRID.extent))
    chains = team.ENGINES_A_CORE * core_count() + 1  # So that one engine is not full.
    (theirs,) = Engine(sampler, 0, np.arange(chains), None)(0, [40])
    with (
        mock.patch("jgcut.run.engine.hoisted", wraps=hoisted) as compiled,
        team.team(sampler, 0, chains, None) as advance,
    ):
        (ours,) = advance(0, [40])
    assert compiled.call_count == 2  # To begin, and to advance.
    np.testing.assert_array_equal(ours.state.model, theirs.state.model)
    assert ours.state.counts.accepted.all()


@pytest.mark.usefixtures("quick_compiles")
def test_a_card_keeps_its_memories_while_a_population_is_resampled():
    picks, image, _ = small_case(rays=jgcut.Eikonal)
    settings, *rest = job_of(picks, image, extent=GRID.extent, field=False)
    with as_on_a_gpu():
        sampler = build_sampler(dataclasses.replace(settings, chains=64), *rest)
        engine = Engine(sampler, 0, np.arange(64), None)
        state = engine(0, [128])[0].state
        lazy, fetched = (sampler.staged(128, each)[0] for each in (state, jax.device_get(state)))
        ours, theirs = (engine(128, [256], each)[0].state for each in (lazy, fetched))
    assert (lazy.model != state.model).any()
    assert all(isinstance(each, jax.Array) for each in jax.tree.leaves(lazy.memories))
    jax.tree.map(np.testing.assert_array_equal, ours, theirs)


@needs_two_cores
def test_workers_divide_the_allowed_cores():
    workers = Workers(2)
    workers.install(lambda: allowed_cores, [(), ()])
    first, second = workers.call([(), ()])
    workers.close()
    assert sorted(first + second) == allowed_cores()


@needs_two_cores
@pytest.mark.usefixtures("quick_compiles")
def test_the_accelerator_team_matches_a_single_engine():
    picks, image, _ = small_case()
    settings = Settings(grid=GRID, method="paper", forward="eikonal", chains=5)
    narrow = build_sampler(settings, Inputs(image, named_surveys([picks])))
    (theirs,) = Engine(narrow, 0, np.arange(5), None)(0, [40])
    with as_on_a_gpu():
        wide = build_sampler(settings, Inputs(image, named_surveys([picks])))
        with team.team(wide, 0, 5, None) as advance:
            (ours,) = advance(0, [40])
    np.testing.assert_array_equal(ours.state.point.model, theirs.state.point.model)
    assert ours.state.counts.accepted.all()
