"""Guessing how long a card takes over one of jgcut's own kernels, from a run of its PTX."""

import functools
import re
import subprocess
import tempfile
from typing import NamedTuple

import numpy as np

from experiments.gpu.cards import SHARE_OF_BANDWIDTH, Card
from experiments.gpu.ptx import Instruction, threads

# In cycles. A warp issues at best every other cycle. Global memory is as far as its second cache.
ISSUE, LATENCY = 2, 6
LATENCIES = {"global": 300, "local": 30, "shared": 30, "sqrt": 24, "rcp": 24, "lg2": 24, "div": 30}
LATENCIES |= {"popc": 18, "bra": 16, "bar": 24}
SCHEDULERS, REGISTERS = 4, 65536  # In each core.
KEPT_BYTES = 1024  # Of shared memory, for each block, from the A100 on.


class Work(NamedTuple):
    """Of one launch, by block."""

    cycles: np.ndarray  # For a block on its own.
    instructions: np.ndarray
    bytes: np.ndarray


def _cycles(stretch: list[Instruction]) -> int:
    """Its longest chain of dependences, and on top of that the time to issue it all. No load passes
    a store to the same memory, and nothing overlaps the end of a stretch."""
    ready: dict[str, int] = {}
    end = 0
    for each in stretch:
        name, space = each.words[0], each.words[:2][-1]
        begun = max(ready.get(needed, 0) for needed in [*each.read, space * (name == "ld")])
        done = begun + LATENCIES.get(space if name in ("ld", "atom") else name, LATENCY)
        ready |= dict.fromkeys(each.written or [space], done)
        end = max(end, done)
    return end + ISSUE * len(stretch)


def _varying(stretches: list[list[Instruction]]) -> set[str]:
    """The registers that differ between the threads of a warp, whose own number does not."""
    found, before = {"%tid"}, 0
    program = [each for stretch in stretches for each in stretch]
    numbers = {each.operands[0] for each in program if "%tid.x" in each.operands}
    warps = [[number, "5"] for number in numbers]
    program = [each for each in program if each.words[0] != "shr" or each.operands[1:] not in warps]
    while len(found) > before:
        before = len(found)
        for each in program:
            found.update(each.written if found.intersection(each.read) else ())
    return found


def work(stretches: list[list[Instruction]], visits: np.ndarray) -> Work:
    """A warp runs each stretch as often as its busiest thread, and a block waits for its busiest
    warp. What all the threads of a warp read from one address is read once."""
    varying = _varying(stretches)
    by_warp = visits.reshape(len(visits), -1, 32, len(stretches)).max(2).sum(1)
    moved = np.zeros((2, len(stretches)))
    for n, stretch in enumerate(stretches):
        for each in stretch:
            if each.words[1:2] == ["global"]:
                address = re.findall(r"\[(%\w+)", " ".join(each.operands))[0]
                values = {"v2": 2, "v4": 4}.get(each.words[2], 1)
                moved[int(address in varying), n] += values * int(each.words[-1][1:]) / 8
    return Work(
        visits.max(1) @ list(map(_cycles, stretches)),
        by_warp @ list(map(len, stretches)),
        by_warp @ moved[0] + visits.sum(1) @ moved[1],
    )


@functools.cache
def assembled(ptx: str, card: Card) -> dict[str, int]:
    """By NVIDIA's assembler: the "registers" of a thread, the bytes that "spill", and a block's
    "shared" bytes and "threads"."""
    with tempfile.TemporaryDirectory() as scratch:
        with open(f"{scratch}/kernel.ptx", "w") as file:
            file.write(ptx)
        command = ["ptxas", "-v", "-arch=sm_{}{}".format(*card.capability), "kernel.ptx"]
        said = subprocess.run(
            command, cwd=scratch, capture_output=True, text=True, check=True
        ).stderr
    spilled = sum(map(int, re.findall(r"(\d+) bytes spill", said)))
    shared = sum(map(int, re.findall(r"(\d+) bytes smem", said)))
    registers = int(re.findall(r"Used (\d+) registers", said)[0])
    return {"registers": registers, "spill": spilled, "shared": shared, "threads": threads(ptx)}


def seconds(done: Work, chains: int, card: Card, needs: dict[str, int]) -> float:
    """For so many chains like those that were run."""
    resident = card.cores * min(
        REGISTERS // (needs["threads"] * needs["registers"]),
        card.threads_per_core // max(needs["threads"], 64),
        card.shared_per_core // (needs["shared"] + KEPT_BYTES * (card.capability >= (8, 0)) + 1),
    )
    mean, clock = done.cycles.mean(), card.gigahertz * 1e9
    slowest = mean + done.cycles.std(ddof=1) * np.sqrt(2 * np.log(min(chains, resident)))
    return max(
        (slowest + mean * max(chains / resident - 1, 0)) / clock,
        chains * done.instructions.mean() * ISSUE / (SCHEDULERS * card.cores * clock),
        chains * done.bytes.mean() / (SHARE_OF_BANDWIDTH * card.bandwidth),
    )
