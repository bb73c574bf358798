"""The checks on the figures. Each failure says what broke, by how much, and the mend."""

from collections.abc import Iterator

from symflight.codegen.system_layout import TaskLayout
from symflight.models.boards import Board
from symflight.verification.timing.computation import Bounded
from symflight.verification.timing.image import Image
from symflight.verification.timing.memory import MemoryUse, in_ram
from symflight.verification.timing.result import Chain, Share, TaskTiming


def duration(us: float) -> str:
    return f"{us:.0f} µs" if us < 1000 else f"{us / 1e3:.2f} ms" if us < 1e6 else f"{us / 1e6:.3f} s"


def costliest(blocks: tuple[Share, ...]) -> str:
    total = sum(block.cycles for block in blocks)

    def named(share: Share) -> str:
        steps = ", ".join(map(named, share.steps[:3]))
        return f"{share.name} {share.cycles / total:.0%}" + (f" ({steps})" if steps else "")

    return "; ".join(map(named, blocks[:3]))


def task_failures(task: TaskTiming) -> Iterator[str]:
    if task.compute_us is None:
        return
    costs = f"Costliest: {costliest(task.blocks)}."
    if task.budget_us is not None and task.compute_us > task.budget_us:
        over = task.compute_us - task.budget_us
        yield (
            f"task {task.name!r} computes for up to {duration(task.compute_us)}: {duration(over)} "
            f"({over / task.budget_us:.0%}) over its budget of {duration(task.budget_us)}. {costs}"
        )
    if task.response_us is not None and task.response_us > task.deadline_us:
        yield (
            f"task {task.name!r} may miss its deadline of {duration(task.deadline_us)} by "
            f"{duration(task.response_us - task.deadline_us)}: it computes for {duration(task.compute_us)}, waits "
            f"{duration(task.bus_timeout_us)} on a hung bus, and the rest is drivers and preemption. {costs}"
        )
    if task.stack_needed_bytes is not None and task.stack_needed_bytes > task.stack_bytes:
        yield (
            f"task {task.name!r} needs {task.stack_needed_bytes:,} bytes of stack and has {task.stack_bytes:,}. "
            f"Give system.task() stack={task.stack_needed_bytes}."
        )
    for what, measured, bound in (
        ("cycles", task.measured_cycles, task.bound_cycles),
        ("bytes of stack", task.stack_measured_bytes, task.stack_bound_bytes),
    ):
        if measured is not None and bound is not None and measured > bound:
            yield f"task {task.name!r} took {measured:,} {what} in the emulator, over its bound of {bound:,}: a fault in symflight."


def board_failures(task: TaskTiming, allowed_us: float | None) -> Iterator[str]:
    """`allowed_us` is the bound with the interrupts that a board's clock can't tell from it."""
    if (mark := task.board) is None:
        return
    said = f"on the board, task {task.name!r}"
    if allowed_us is not None and mark.compute_us > allowed_us:
        yield f"{said} computed for {duration(mark.compute_us)}, over its bound of {duration(allowed_us)} with interrupts."
    if task.response_us is not None and mark.response_us > task.response_us:
        yield f"{said} responded in {duration(mark.response_us)}, over its bound of {duration(task.response_us)}."
    if mark.stack_bytes > (most := task.stack_needed_bytes or task.stack_bytes):
        yield f"{said} used {mark.stack_bytes:,} bytes of stack, over its bound of {most:,}."
    if mark.overruns:
        yield f"{said} overran {mark.overruns:,} times."


def chain_failures(chain: Chain) -> Iterator[str]:
    if chain.limit_us == 0:
        yield f"loop {chain.loop!r} is unstable as designed. Retune it."
    elif not chain.ok and chain.latency_us is not None and chain.limit_us is not None:
        yield (
            f"loop {chain.loop!r} turns unstable at a latency of {duration(chain.limit_us)}, and "
            f"{' > '.join(chain.path)} may take {duration(chain.latency_us)}. Put them in one task, or retune."
        )


def memory_failures(use: MemoryUse) -> Iterator[str]:
    if use.used_bytes > use.limit_bytes:
        yield f"the firmware takes {use.used_bytes:,} bytes of {use.name} ({use.basis}), and the chip has {use.limit_bytes:,}."


def placement_failures(task: TaskLayout, board: Board, image: Image, bound: Bounded | None) -> Iterator[str]:
    """A cache miss has no bound. Without static analysis only the task's own functions can be looked up."""
    if bound is None:
        names = [task.compute, *(f"{place.program.prefix}_step" for place in task.blocks)]
        addresses = [image.address(name) for name in names]
    else:
        addresses = [*bound.code, *bound.constants]
    cached = [image.owner(address) or address for address in addresses if not in_ram(board, address)]
    if names := sorted({f"{item:#x}" if isinstance(item, int) else item.name for item in cached}):
        listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
        yield f"task {task.name!r} uses {listed} outside RAM, where no bound holds. Map them with `noflash`."
    if bound is not None and bound.untraced:
        yield f"task {task.name!r} reads through a pointer that can't be shown to lead to RAM."
