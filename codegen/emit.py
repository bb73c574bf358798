"""A block's C header and source."""

import functools
from pathlib import Path

from symflight.codegen import ops
from symflight.codegen.program import Program
from symflight.codegen.render import render
from symflight.codegen.statements import function

_COUNTED = {
    "add": ("add", "sub"),
    "multiply": ("mul",),
    "divide": ("div",),
    "square root": ("sqrt",),
    "compare": ("lt", "le", "eq", "min", "max"),
}


def operation_summary(program: Program) -> str:
    """The float operations of a step, with every branch counted: "13 add, 11 multiply, 1 divide"."""
    counts = program.step.counts
    totals = {label: sum(counts.pop(name, 0) for name in names) for label, names in _COUNTED.items()}
    costly = {node.op.name for node in program.step.operations if node.op.cost >= ops.ADD.cost}
    totals |= {name: counts[name] for name in sorted(costly & set(counts))}
    return ", ".join(f"{count} {label}" for label, count in totals.items() if count) or "no float arithmetic"


@functools.lru_cache(maxsize=64)
def _sources(program: Program) -> dict[str, str]:
    routines = {name: getattr(program, name) for name in ("defaults", "configure", "reset", "step")}
    used = {node.op for routine in routines.values() for node in routine.operations}
    values = {
        "program": program,
        "block": program.block,
        "prefix": program.prefix,
        "double": program.arithmetic == "float64",
        "source": Path(program.block.where.file).name if program.block.where else "a model",
        "summary": operation_summary(program),
        "has_branches": ops.SELECT in used,
        "has_integers": not used.isdisjoint(ops.INTEGER_OPS),
        "functions": {name: function(program, routine) for name, routine in routines.items()},
    }
    return {f"{program.prefix}.{kind}": render(f"block/block.{kind}.j2", **values) for kind in "hc"}


def block_sources(program: Program) -> dict[str, str]:
    """The text of each file, by its name. They need firmware/math, and nothing else."""
    return dict(_sources(program))
