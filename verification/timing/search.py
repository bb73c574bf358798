"""Runs a task's job in the emulator: as in flight, then on data bred to be slow and to take every branch.

The search is seeded and counts runs, not seconds, so its result is the same on every machine.
"""

import math
import random
from dataclasses import dataclass

import numpy as np

from symflight.codegen import ops
from symflight.codegen.layout import Field, Words
from symflight.codegen.system_layout import TaskLayout
from symflight.verification.emulator import Machine
from symflight.verification.timing.trace import Meter, Run

FLOWN_JOBS = 24
# The search is given this many emulated cycles, within these numbers of runs.
SEARCH_CYCLES, FEWEST_RUNS, MOST_RUNS = 150_000_000, 100, 1500

Memory = dict[str, Words]  # a task's "inputs", "state" and "params"


@dataclass(frozen=True)
class Measured:
    typical_cycles: int  # the median job from reset, on ordinary inputs
    cycles: int  # the slowest run, as are the next two
    instructions: int
    stack_bytes: int
    runs: int
    branches_reached: int


def measure(
    machine: Machine, meter: Meter, task: TaskLayout, bound_cycles: int, branches: set[tuple[int, bool]]
) -> Measured:
    """`branches` are the outcomes to reach: the address of a branch, and whether it is taken."""
    search = _Search(machine, meter, task, branches)
    memory, flown = search.at_reset(), []
    for _ in range(FLOWN_JOBS):
        memory = {**memory, "inputs": task.inputs.zeros()}
        for field in task.inputs:
            search.fill(memory["inputs"], field, ordinary=True)
        run, memory = search.run(memory)
        flown.append(run.cycles)
    runs = min(max(SEARCH_CYCLES // bound_cycles, FEWEST_RUNS), MOST_RUNS)
    for _ in range(runs):
        search.run(search.variant())
    worst, memory = search.worst
    search.load(memory)
    return Measured(
        int(np.median(flown)),
        worst.cycles,
        worst.instructions,
        machine.stack_use(task.compute),
        FLOWN_JOBS + runs,
        len(branches - search.unreached),
    )


class _Search:
    def __init__(
        self, machine: Machine, meter: Meter, task: TaskLayout, branches: set[tuple[int, bool]]
    ) -> None:
        self.machine, self.meter, self.task = machine, meter, task
        self.random = random.Random(0)
        self.unreached = set(branches)
        self.notable: list[Memory] = []  # each was the first to take some branch
        self.worst: tuple[Run, Memory] = Run(0, 0, frozenset()), {}
        regions = {name: task.regions[name] for name in ("inputs", "state", "params")}
        self.addresses = {
            name: machine.address(f"{task.prefix}_{name}") for name, r in regions.items() if r.words
        }
        self.fields = [(name, field) for name in ("inputs", "state") for field in regions[name]]
        self.tunable = [
            ("params", task.params[f"{place.instance.name}.{field.name}"])
            for place in task.blocks
            for field in place.program.tunable
        ]
        # Timers, modes and gates compare with constants, so those and their neighbours open branches.
        constants = [n for place in task.blocks for n in place.program.step.nodes if n.op is ops.CONSTANT]
        self.integers = sorted({0, 1, *(int(node.value) for node in constants if node.dtype is int)})
        self.floats = sorted(
            {0.0, 1.0, *(float(n.value) for n in constants if n.dtype is float and np.isfinite(n.value))}
        )

    def at_reset(self) -> Memory:
        for place in self.task.blocks:
            params = self._address("params", place.params)
            self.machine.call(f"{place.program.prefix}_defaults", params)
            self.machine.call(f"{place.program.prefix}_reset", self._address("state", place.state), params)
        return {name: self._read(name) for name in ("inputs", "state", "params")}

    def load(self, memory: Memory) -> None:
        for name, address in self.addresses.items():
            self.machine.write(address, memory[name])

    def run(self, memory: Memory) -> tuple[Run, Memory]:
        """Also returns the memory for the job after."""
        self.load(memory)
        run = self.meter.run(self.machine.trace(self.task.compute))
        after = {**memory, "state": self._read("state")}
        if self.unreached & run.branches:
            self.unreached -= run.branches
            self.notable += [memory, after]
        if run.cycles >= self.worst[0].cycles:
            self.worst = run, memory
        return run, after

    def variant(self) -> Memory:
        chance = self.random.random
        explores = self.notable and chance() < (0.4 if self.unreached else 0.1)
        parent = self.random.choice(self.notable) if explores else self.worst[1]
        memory = {name: words.copy() for name, words in parent.items()}
        retunes = bool(self.tunable) and chance() < 0.2
        fields = self.tunable if retunes else self.fields
        if fields:
            for name, field in self.random.choices(fields, k=1 + int(len(fields) * chance() ** 4 / 2)):
                self.fill(memory[name], field, ordinary=False, bounded=retunes)
        if retunes:
            self.load(memory)
            for place in self.task.blocks:
                self.machine.call(f"{place.program.prefix}_configure", self._address("params", place.params))
            memory["params"] = self._read("params")
        return memory

    def fill(self, words: Words, field: Field, *, ordinary: bool, bounded: bool = True) -> None:
        low, high = (field.signal.bounds if bounded else None) or (None, None)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        view = self.task.inputs.typed(words, field.dtype)[field.span]
        if field.dtype is bool:
            view[:] = [self.random.random() < (0.9 if ordinary else 0.5) for _ in view]
        elif field.dtype is int:
            low, high = max(low, -(2**31)), min(high, 2**31 - 1)
            view[:] = [min(max(self._integer(low, high, ordinary), low), high) for _ in view]
        else:
            with np.errstate(all="ignore"):
                view[:] = np.clip(self._floats(view.astype(float), low, high, ordinary), low, high)

    def _integer(self, low: float, high: float, ordinary: bool) -> int:
        if high - low < 64:
            return self.random.randint(int(low), int(high))
        if ordinary:
            return 0
        near = self.random.choice(self.integers) + self.random.choice((-1, 0, 0, 1))
        wide = self.random.choice((-1, 1)) * self.random.getrandbits(self.random.randint(1, 31))
        return int(self.random.choice((near, near, self.random.randrange(8), wide)))

    def _floats(self, old: Words, low: float, high: float, ordinary: bool) -> Words:
        rng = self.random
        noise = np.array([rng.gauss(0, 1) for _ in old])
        kind = 0 if ordinary else rng.randrange(12)
        if kind < 2:
            return np.array([rng.uniform(low, high) for _ in old]) if math.isfinite(high - low) else noise
        if kind < 4:  # subnormal operands and results take the slow path of every operation
            return noise * 10 ** rng.choice((rng.uniform(-44, -38), rng.uniform(-22, -19)))
        if kind < 6:
            return noise * 10 ** rng.uniform(-8, 8)
        if kind < 8:
            return old * rng.choice((-1, 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-40, 20)))
        if kind == 8:
            return np.full(len(old), rng.choice(self.floats) * rng.choice((-1.1, 0.9, 1, 1.1)))
        if kind == 9:
            return np.full(len(old), rng.choice((0.0, 0.0, 1e30, math.nan)))
        old[rng.randrange(len(old))] = noise[0] * 10 ** rng.choice((0, rng.uniform(-44, 8)))
        return old

    def _address(self, region: str, span: slice) -> int:
        return self.addresses.get(region, 0) + 4 * span.start

    def _read(self, region: str) -> Words:
        data = self.machine.read(self.addresses.get(region, 0), 4 * self.task.regions[region].words)
        return np.frombuffer(data, "<u4").copy()
