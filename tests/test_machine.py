"""Containers, schedulers and Windows, as far as they can be played here."""

from pathlib import Path

import pytest

import jgcut
from jgcut.base import exceptions, machine
from jgcut.base.writing import replacing

LIMITED = {
    "0::/job/step": {
        "job/cpu.max": "250000 100000",
        "job/step/memory.max": "max",
        "job/memory.max": "1000",
    },
    "3:cpu,cpuacct:/\n4:memory:/a": {
        "cpu,cpuacct/cpu.cfs_quota_us": "300000",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
        "memory/a/memory.limit_in_bytes": "1000",
    },
}


@pytest.fixture
def large(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "allowed_cores", lambda: list(range(64)))
    monkeypatch.setattr(machine, "GROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr("os.environ", {})


@pytest.mark.parametrize("membership", LIMITED)
def test_a_control_group_limits_cores_and_memory(tmp_path, large, membership):
    assert machine.core_count() == 64
    for name, content in (LIMITED[membership] | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert (machine.core_count(), machine.available_memory()) == (3, 1000)


def test_slurm_limits_them_too(large, monkeypatch):
    monkeypatch.setattr("os.environ", {"SLURM_CPUS_PER_TASK": "5", "SLURM_MEM_PER_CPU": "2"})
    assert (machine.core_count(), machine.available_memory()) == (5, 10 * 2**20)


def test_windows_gets_its_own_quotes(monkeypatch):
    assert exceptions.quoted("my run") == "'my run'"
    monkeypatch.setattr("sys.platform", "win32")
    assert exceptions.quoted(r"C:\my run") == r'"C:\my run"'


def test_a_file_that_is_held_open_is_waited_for_or_named(tmp_path, monkeypatch):
    refusals, replace = [1, 1], Path.replace

    def held(self, target):
        if refusals and refusals.pop():
            raise PermissionError
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", held)
    with replacing(tmp_path / "run.nc") as scratch:
        scratch.write_text("first")
    monkeypatch.setattr("jgcut.base.writing.REPLACING_TRIES", 1)
    refusals += [1, 1]
    with (
        pytest.raises(jgcut.InputError, match="open in another"),
        replacing(tmp_path / "run.nc") as scratch,
    ):
        scratch.write_text("second")
    assert (tmp_path / "run.nc").read_text() == "first"
