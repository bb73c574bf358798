"""The typed, hash-consed expression graph.

Building a node shares it, folds constants, and applies rewrites. Every rewrite here is exact: it changes no
bit of any result, signed zeros included, so it may cross a `let`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from symflight.codegen import ops
from symflight.codegen.ops import Op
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
    """One value. `value` is a constant's number or a load's Place. Operands have lower ids."""

    __slots__ = ("args", "dtype", "id", "op", "origin", "stage", "value")

    def __init__(
        self,
        id: int,
        op: Op,
        args: tuple["Node", ...],
        value: Any,
        dtype: DType,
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
        dtype = op.dtype or args[-1].dtype
        stage = max(arg.stage for arg in args)
        if stage is Stage.BUILD:
            with np.errstate(all="ignore"):
                value = (op.meaning64 if self.double else op.meaning)(*(arg.value for arg in args))
            return self.constant(value, dtype)
        if (rewrite := _REWRITES.get(op)) and (simpler := rewrite(self, *args)):
            return simpler
        key = (op, *(sorted(args, key=lambda arg: arg.id) if op.commutative else args))
        return self._node(key, op, args, None, dtype, stage)

    def _node(
        self, key: tuple[object, ...], op: Op, args: tuple[Node, ...], value: Any, dtype: DType, stage: Stage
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


def _add(graph: Graph, a: Node, b: Node) -> Node | None:
    if b.op is ops.NEG:
        return graph.apply(ops.SUB, a, b.args[0])
    if a.op is ops.NEG:
        return graph.apply(ops.SUB, b, a.args[0])
    return None


def _sub(graph: Graph, a: Node, b: Node) -> Node | None:
    if b.op is ops.NEG:
        return graph.apply(ops.ADD, a, b.args[0])
    return a if b.is_constant(0) and not np.signbit(b.value) else None


def _unsigned(graph: Graph, op: Op, a: Node, b: Node) -> Node | None:
    """Signs move out of a product or a quotient, where a sum absorbs them and twins can be shared."""
    for signed, negate_first in ((a, True), (b, False)):
        if signed.op is ops.NEG or (signed.op is ops.CONSTANT and signed.value < 0):
            plain = graph.apply(ops.NEG, signed)
            return graph.apply(ops.NEG, graph.apply(op, *((plain, b) if negate_first else (a, plain))))
    return None


def _mul(graph: Graph, a: Node, b: Node) -> Node | None:
    if a.is_constant(1) or b.is_constant(1):
        return b if a.is_constant(1) else a
    return _unsigned(graph, ops.MUL, a, b)


def _div(graph: Graph, a: Node, b: Node) -> Node | None:
    if b.op is ops.CONSTANT and math.frexp(b.value)[0] == 0.5 and 2.0**-126 <= b.value <= 2.0**126:
        return graph.apply(ops.MUL, a, graph.constant(1 / float(b.value)))
    return _unsigned(graph, ops.DIV, a, b)


def _select(graph: Graph, condition: Node, a: Node, b: Node) -> Node | None:
    if condition.op is ops.CONSTANT or a is b:
        return a if condition.value or a is b else b
    if condition.op is ops.NOT:
        return graph.apply(ops.SELECT, condition.args[0], b, a)
    if a.op is ops.SELECT and a.args[0] is condition:
        return graph.apply(ops.SELECT, condition, a.args[1], b)
    if b.op is ops.SELECT and b.args[0] is condition:
        return graph.apply(ops.SELECT, condition, a, b.args[2])
    if a.dtype is bool and a.stage is b.stage is Stage.BUILD:
        return condition if a.value else graph.apply(ops.NOT, condition)
    return None


def _logic(decisive: bool, a: Node, b: Node) -> Node | None:
    if a.op is ops.CONSTANT:
        a, b = b, a
    if b.op is ops.CONSTANT:
        return b if b.value == decisive else a
    return a if a is b else None


def _unit(number: int, a: Node, b: Node) -> Node | None:
    return a if b.is_constant(number) else b if a.is_constant(number) else None


_REWRITES: dict[Op, Any] = {
    ops.ADD: _add,
    ops.SUB: _sub,
    ops.MUL: _mul,
    ops.DIV: _div,
    ops.SELECT: _select,
    ops.NEG: lambda graph, a: a.args[0] if a.op is ops.NEG else None,
    ops.ABS: lambda graph, a: graph.apply(ops.ABS, a.args[0]) if a.op in (ops.NEG, ops.ABS) else None,
    ops.NOT: lambda graph, a: a.args[0] if a.op is ops.NOT else None,
    ops.AND: lambda graph, a, b: _logic(False, a, b),
    ops.OR: lambda graph, a, b: _logic(True, a, b),
    ops.IADD: lambda graph, a, b: _unit(0, a, b),
    ops.IMUL: lambda graph, a, b: _unit(1, a, b),
    ops.IDIV: lambda graph, a, b: a if b.is_constant(1) else None,
    # C compilers warn of a comparison with itself.
    ops.ILT: lambda graph, a, b: graph.constant(False, bool) if a is b else None,
    ops.IEQ: lambda graph, a, b: graph.constant(True, bool) if a is b else None,
}
