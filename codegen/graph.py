"""The typed, hash-consed expression graph.

Building a node shares it, folds constants, and applies the exact rewrites.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from symflight.codegen import ops
from symflight.codegen.ops import Op
from symflight.codegen.rewrites import REWRITES
from symflight.models.errors import ModelError, SourceLine
from symflight.models.signal import DType, Signal

MAX_NODES = 500_000


class Stage(IntEnum):
    """When a value can be known."""

    BUILD = 0
    CONFIGURE = 1
    STEP = 2


class Place(NamedTuple):
    """A word of one of a block's four structs: "in", "params", "state" or "out"."""

    struct: str
    offset: int


@dataclass(eq=False)
class Origin:
    """The step, update or output in whose equation a node first appeared."""

    signal: Signal
    where: SourceLine | None
    result: "Node | None" = None  # the whole equation, where the signal is a scalar

    @property
    def name(self) -> str:
        return self.signal.name


class Node:
    """One value. `value` is a constant's number or a load's Place. Operands have lower ids.

    `dtype` is float, int or bool, or else one of fused arithmetic's types.
    """

    __slots__ = ("args", "dtype", "id", "op", "origin", "stage", "value")

    def __init__(
        self,
        id: int,
        op: Op,
        args: tuple["Node", ...],
        value: Any,
        dtype: Any,
        stage: Stage,
        origin: Origin,
    ) -> None:
        self.id, self.op, self.args, self.value = id, op, args, value
        self.dtype, self.stage, self.origin = dtype, stage, origin

    def is_constant(self, number: object) -> bool:
        return self.op is ops.CONSTANT and bool(self.value == number)


class Graph:
    def __init__(self, *, double: bool = False) -> None:
        self.double = double
        self.real: Any = np.float64 if double else np.float32
        self.origin = Origin(Signal("", where=None), None)
        self._nodes: dict[tuple[object, ...], Node] = {}

    def constant(self, number: Any, dtype: DType = float) -> Node:
        with np.errstate(all="ignore"):
            value = self.real(number) if dtype is float else dtype(number)
        # By text, so that -0 is not +0, and a NaN is itself.
        return self._node((dtype, float(value).hex()), ops.CONSTANT, (), value, dtype, Stage.BUILD)

    def load(self, place: Place, dtype: DType) -> Node:
        stage = Stage.CONFIGURE if place.struct == "params" else Stage.STEP
        return self._node((ops.LOAD, place), ops.LOAD, (), place, dtype, stage)

    def apply(self, op: Op, *args: Node) -> Node:
        dtype: Any = op.dtype or args[-1].dtype
        # A factor fits in no constant and no word of a struct, so only the step can unpack one.
        stage = Stage.STEP if op is ops.UNPACK else max(arg.stage for arg in args)
        if stage is Stage.BUILD:
            with np.errstate(all="ignore"):
                value = (op.meaning64 if self.double else op.meaning)(*(arg.value for arg in args))
            return self.constant(value, dtype)
        if (rewrite := REWRITES.get(op)) and (simpler := rewrite(self, *args)):
            return simpler
        key = (op, *(sorted(args, key=lambda arg: arg.id) if op.commutative else args))
        return self._node(key, op, args, None, dtype, stage)

    def _node(
        self, key: tuple[object, ...], op: Op, args: tuple[Node, ...], value: Any, dtype: Any, stage: Stage
    ) -> Node:
        node = self._nodes.get(key)
        if node is None:
            if len(self._nodes) >= MAX_NODES:
                message = (
                    f"{self.origin.name!r} takes the block past {MAX_NODES:,} operations. Split the block."
                )
                raise ModelError(message, self.origin.where)
            node = self._nodes[key] = Node(len(self._nodes), op, args, value, dtype, stage, self.origin)
        return node


def reachable(roots: Iterable[Node], leaves: Iterable[Node] = ()) -> list[Node]:
    """What the roots need, operands first. The operands of `leaves` are not followed."""
    found, ends = set(roots), set(leaves)
    pending = list(found)
    while pending:
        node = pending.pop()
        if node not in ends:
            fresh = {arg for arg in node.args if arg not in found}
            found |= fresh
            pending += fresh
    return sorted(found, key=lambda node: node.id)
