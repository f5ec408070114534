"""Running a card's code without the card. Each instruction of PTX becomes one statement of C.

The threads of a block take turns, each from one barrier to the next. So a missing barrier shows as
another answer when they go in the opposite order. Every access to memory is held to its buffer.
"""

import ctypes
import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

TYPES = {"f32": "float", "pred": "uint8_t"} | {
    f"{kind}{bits}": f"{'u' * (kind != 's')}int{bits}_t"
    for kind in "bus"
    for bits in (8, 16, 32, 64)
}
FORMULAS = {
    "mov": "a", "cvta": "a", "add": "a + b", "sub": "a - b", "mul": "a * b", "mul.lo": "a * b",
    "mul.hi": "(__int128)a * b >> 8 * sizeof a", "mul.wide": "(int64_t)a * b",
    "mad.lo": "a * b + c", "mad.wide": "(int64_t)a * b + (int64_t){2}", "fma": "fmaf(a, b, c)",
    "div": "a / b", "rem": "a % b", "rcp": "1 / a", "sqrt": "sqrtf(a)", "lg2": "log2f(a)",
    "neg": "-a", "abs": "a < 0 ? -a : a", "min": "a < b || b != b ? a : b",
    "max": "a > b || b != b ? a : b", "and": "a & b", "or": "a | b", "xor": "a ^ b", "not": "~a",
    "shl": "(uint32_t)b < 8 * sizeof a ? a << b : 0", "popc": "__builtin_popcountll(a)",
    "shr": "(uint32_t)b < 8 * sizeof a ? a >> b : -(a < 0)", "selp": "{2} ? a : b",
    "bfi": "b & ~((1ull << d) - 1 << c) | (a & (1ull << d) - 1) << c",
    "bfe": "(__typeof__(a))(a << 8 * sizeof a - b - c) >> 8 * sizeof a - c",
}  # fmt: skip
TESTS = {
    "eq": "a == b", "ne": "a < b || a > b", "lt": "a < b", "le": "a <= b", "gt": "a > b",
    "ge": "a >= b", "equ": "!(a < b || a > b)", "neu": "a != b", "ltu": "!(a >= b)",
    "leu": "!(a > b)", "gtu": "!(a <= b)", "geu": "!(a < b)", "num": "a == a && b == b",
    "nan": "a != a || b != b",
}  # fmt: skip
ROUNDINGS = {"rn", "approx", "full", "ftz", "uni", "nc", "volatile"}
INSTRUCTION = re.compile(r"^\s*(?:(\$\w+):|(?:@(!?%\w+)\s+)?([a-z][\w.]*)\s*([^;]*);)", re.M)


class Instruction(NamedTuple):
    guard: str
    words: list[str]
    operands: list[str]

    @property
    def written(self) -> list[str]:
        is_silent = self.words[0] in ("st", "red", "bra", "bar", "ret")
        return [] if is_silent else re.findall(r"%\w+", self.operands[0])

    @property
    def read(self) -> list[str]:
        return re.findall(r"%\w+", " ".join([self.guard, *self.operands[bool(self.written) :]]))


def stretches(ptx: str) -> dict[str, list[Instruction]]:
    """By label, the runs of instructions that nothing jumps into or out of."""
    found: dict[str, list[Instruction]] = {"$start": []}
    for label, guard, name, rest in INSTRUCTION.findall(
        re.sub("//.*", "", ptx[ptx.index("{\n") :])
    ):
        if not label:
            words = [word for word in name.split(".") if word not in ROUNDINGS]
            operands = re.findall(r"\{.*?\}|\[.*?\]|[^\s,]+", rest)
            found[next(reversed(found))].append(Instruction(guard, words, operands))
        if label or words[0] in ("bra", "bar"):
            found[label or f"$after{len(found)}"] = []
    return found


def threads(ptx: str) -> int:
    """In a block."""
    return int(re.findall(r"\.maxntid (\d+)", ptx)[0])


def _bits(operand: str) -> str:
    """Every register holds 64 bits."""
    if operand.startswith("0f"):
        return f"0x{operand[2:]}"
    special = {"%tid.x": "thread", "%ctaid.x": "block"}
    return special.get(operand, re.sub(r"%(\w+)", r"t->\1", operand.strip("[]")))


def _read(operand: str, kind: str) -> str:
    return f"as_float({_bits(operand)})" if kind == "f32" else f"({TYPES[kind]})({_bits(operand)})"


def _write(register: str, value: str, kind: str) -> str:
    wrapped = {"f32": "as_bits(#)", "pred": "(#) & 1"}.get(kind, f"({TYPES[kind]})(#)")
    return f"{_bits(register)} = {wrapped.replace('#', value)};"


def _moved(words: list[str], operands: list[str]) -> str:
    """An instruction that touches memory."""
    kind, (values, place) = (
        words[-1],
        operands[1::-1] if words[0] in ("st", "red") else operands[:2],
    )
    if words[1] == "param":
        return f"{_bits(values)} = (uint64_t)buffers[{place.strip('[]').split('_')[-1]}];"
    values, lines = re.findall(r"[^\s,{}]+", values), []
    is_store = int(words[0] != "ld")
    start = f"checked({_bits(place)}, {len(values)} * sizeof *p, {is_store}, '{words[1][0]}', t)"
    for n, value in enumerate(values):
        if words[0] in ("ld", "atom"):
            lines.append(_write(value, f"p[{n}]", kind))
        if is_store:
            source = operands[-1] if words[0] == "atom" else value
            lines.append(f"p[{n}] {'=' if words[0] == 'st' else '+='} {_read(source, kind)};")
    return f"{TYPES[kind]}* p = {start}; if (!p) return STRAYED; {' '.join(lines)}"


def _statement(words: list[str], operands: list[str], following: int) -> str:
    name, kind = words[0], words[-1]
    if name in ("ld", "st", "atom", "red"):
        return _moved(words, operands)
    if name in ("bra", "bar", "ret"):
        return (
            f"goto {operands[0]};"
            if name == "bra"
            else f"return {following if name == 'bar' else 'ENDED'};"
        )
    names = zip("abcd", operands[1:], strict=False)
    reads = " ".join(f"{TYPES[kind]} {n} = {_read(operand, kind)};" for n, operand in names)
    if name == "setp":
        return reads + _write(operands[0], TESTS[words[1]], "pred")
    if name == "cvt":
        rounded = {"rzi": "truncf(a)", "rni": "rintf(a)", "rmi": "floorf(a)"}.get(words[1], "a")
        return reads + _write(operands[0], rounded, words[-2])
    formula = FORMULAS["cvta" if name == "cvta" else ".".join(words[:-1])]
    result = f"{kind[0]}{2 * int(kind[1:])}" if "wide" in words else kind
    return reads + _write(operands[0], formula.format(*map(_bits, operands[1:])), result)


def _program(ptx: str) -> str:
    runs, lines = stretches(ptx), []
    used = {name for run in runs.values() for each in run for name in each.read + each.written}
    members = "".join(f"uint64_t {name[1:]};" for name in sorted(used))
    places = r"\.(shared|local) \.align \d+ \.[a-z](\d+)\s+([\w$]+)(?:\[(\d+))?"
    for space, bits, name, count in re.findall(places, ptx):
        size = int(bits) // 8 * int(count or 1)
        members += f"_Alignas(16) char own_{name}[{size}];" * (space == "local")
        lines.append(f"static _Alignas(16) char own_{name}[{size}];" * (space == "shared"))
        lines.append(
            f"uint64_t {name} = (uint32_t)(uint64_t)&{'t->' * (space == 'local')}own_{name};"
        )
    resumed = "".join(f"case {n}: goto {label};" for n, label in enumerate(runs))
    lines.append(f"switch (resume) {{ {resumed} }}")
    for n, (label, run) in enumerate(runs.items()):
        lines.append(f"{label}: visits[{n}]++;")
        for guard, words, operands in run:
            condition = f"if ({_bits(guard)}) " if guard else ""
            lines.append(f"{condition}{{ {_statement(words, operands, n + 1)} }}")
    frame = Path(__file__).with_name("ptx.c").read_text()
    parts = {"MEMBERS": members, "STATEMENTS": "\n".join(lines), "STRETCHES": str(len(runs))}
    parts["THREADS"] = str(threads(ptx))
    return re.sub("|".join(parts), lambda found: parts[found[0]], frame)


class Machine:
    """Call it with a kernel's buffers, of which the first `inputs` may only be read. It gives the
    visits (block, thread, stretch)."""

    def __init__(self, ptx: str) -> None:
        self.stretches, self.threads = stretches(ptx), threads(ptx)
        with tempfile.TemporaryDirectory() as scratch:
            flags = "-O1 -w -fwrapv -fno-strict-aliasing -shared -fPIC -x c - -lm -o".split()  # noqa: SIM905
            command = [*shlex.split(os.environ.get("CC", "cc")), *flags, f"{scratch}/ptx.so"]
            subprocess.run(command, input=_program(ptx), text=True, check=True)
            self.library = ctypes.PyDLL(f"{scratch}/ptx.so")  # One thread at a time.

    def __call__(
        self, buffers: list[np.ndarray], inputs: int, blocks: int, backwards: bool = False
    ) -> np.ndarray:
        visits = np.zeros((blocks, self.threads, len(self.stretches)), np.int64)
        starts, sizes = np.array([(each.ctypes.data, each.nbytes) for each in buffers]).T.copy()
        arrays = (each.ctypes for each in (starts, sizes, visits))
        if fault := self.library.launch(*arrays, len(buffers), inputs, blocks, backwards):
            raise RuntimeError(["A thread strayed from its memory.", "Threads parted."][fault - 1])
        return visits
