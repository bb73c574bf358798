"""Turns a schedule into the statements of a C function, for the templates to print."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from symflight.codegen import ops
from symflight.codegen.graph import Node, Origin, Place
from symflight.codegen.names import Namer
from symflight.codegen.notation import Notation
from symflight.codegen.program import Program, Routine
from symflight.codegen.render import c_float
from symflight.codegen.schedule import Branch, Schedule, count_uses, schedule
from symflight.models.signal import INT_MIN, DType

_MAX_INLINED = 3  # operations in one expression
_ARGUMENTS = ("state", "params", "in", "out")
_LIBM = """
    acos acosh asin asinh atan atan2 atanh ceil cos cosh exp expm1 fabs floor isfinite log log1p pow sin
    sinh sqrt tan tanh
"""


@dataclass(frozen=True)
class Assign:
    """`type` declares the target. `value` is empty where the branches of an `if` give it."""

    target: str
    value: str
    type: str = ""
    const: bool = False
    kind = "assign"


@dataclass(frozen=True)
class Note:
    text: str
    kind = "note"


@dataclass(frozen=True)
class If:
    condition: str
    if_true: list["Statement"]
    if_false: list["Statement"]
    kind = "if"


Statement: TypeAlias = Assign | Note | If


@dataclass(frozen=True)
class Function:
    statements: list[Statement]
    structs: set[str]  # the arguments that it uses


def function(program: Program, routine: Routine) -> Function:
    return _Writer(program, routine).write()


class _Shape:
    """Which operations get a statement, and which are written inside their one user's expression."""

    def __init__(self, program: Program, routine: Routine) -> None:
        self._named = program.steps
        self._sizes: dict[Node, int] = {}
        self._accumulating: set[Node] = set()
        self.uses = count_uses(routine)
        self.continues: dict[Node, Node] = {}  # a long sum or product builds up in one variable
        self.inlined: set[Node] = set()
        self.order = self._region(schedule(routine))

    def _is_private(self, node: Node, local: set[Node], uses: int = 1) -> bool:
        return node in local and self.uses[node] == uses and node not in self._named

    def _inline(self, node: Node, room: int) -> int:
        if self._sizes[node] > room or node in self._accumulating:
            return 0
        self.inlined.add(node)
        return self._sizes[node]

    def _region(self, order: Schedule) -> Schedule:
        items: Schedule = []
        local: set[Node] = set()
        for item in order:
            for part in self._branch(item, local) if isinstance(item, Branch) else [item]:
                items.append(part)
                if isinstance(part, Node):
                    self._operation(part, local)
                    local.add(part)
        return [item for item in items if isinstance(item, Branch) or item not in self.inlined]

    def _operation(self, node: Node, local: set[Node]) -> None:
        size = 1 + sum(self._sizes[arg] for arg in node.args if arg in self.inlined)
        for arg in reversed(node.args):
            if self._is_private(arg, local):
                size += self._inline(arg, _MAX_INLINED - size)
                if arg is node.args[0] and arg not in self.inlined and arg.dtype is node.dtype:
                    self.continues[arg] = node
                    self._accumulating.add(node)
        self._sizes[node] = size

    def _branch(self, branch: Branch, local: set[Node]) -> Schedule:
        """An `if`, or conditional expressions where the sides are short."""
        sides = []
        for index, side in ((1, branch.if_true), (2, branch.if_false)):
            items = self._region(side)
            inside = {item for item in items if isinstance(item, Node)}
            for value in (select.args[index] for select in branch.selects):
                if self._is_private(value, inside):
                    self._inline(value, _MAX_INLINED)
            sides.append([item for item in items if isinstance(item, Branch) or item not in self.inlined])
        inner = sum(self._sizes[arg] for s in branch.selects for arg in s.args[1:] if arg in self.inlined)
        if not any(sides) and (not inner or (inner < _MAX_INLINED and len(branch.selects) == 1)):
            return list(branch.selects)
        if self._is_private(branch.condition, local, len(branch.selects)):
            self._inline(branch.condition, _MAX_INLINED)
        return [Branch(branch.condition, branch.selects, *sides)]

    def reads(self, item: Node | Branch) -> Iterator[Node]:
        """The operands that a statement reads from variables or structs."""
        pending: Schedule = [item]
        while pending:
            part = pending.pop()
            if isinstance(part, Branch):
                pending += [*part.selects, *part.if_true, *part.if_false]
            else:
                pending += [arg for arg in part.args if arg in self.inlined]
                yield from (arg for arg in part.args if arg not in self.inlined)


class _Writer:
    def __init__(self, program: Program, routine: Routine) -> None:
        self._program, self._routine = program, routine
        self._double = program.arithmetic == "float64"
        self._shape = _Shape(program, routine)
        self._notation = Notation(program)
        self._members = {
            name: [m for f in layout for m in f.members] for name, layout in program.structs.items()
        }
        self._members["params"][program.tunable.words :] = [f"derived.{f.c_name}" for f in program.derived]
        self._namer = Namer([*_ARGUMENTS, *(_LIBM.split() if self._double else ())])
        self._variables: dict[Node, str] = {}
        self._structs: set[str] = set()
        self._noted: set[Origin] = set()

    def write(self) -> Function:
        order, stores = self._shape.order, self._routine.stores
        statements: list[Statement] = []
        overwritten = {place for place, _ in stores}
        for _, node in stores:
            if node.op is ops.LOAD and node.value in overwritten and node not in self._variables:
                value = self._value(node)
                self._variables[node] = self._namer.name("old_" + self._members["state"][node.value.offset])
                statements.append(Assign(self._variables[node], value, self._type(node.dtype), const=True))

        # A store waits for its value, and for the last reader of what it overwrites, and no longer.
        computed: dict[Node, int] = {}
        last_read: dict[Place, int] = {}
        for index, item in enumerate(order):
            computed.update(dict.fromkeys(item.selects if isinstance(item, Branch) else [item], index))
            last_read.update({node.value: index for node in self._shape.reads(item) if node.op is ops.LOAD})
        due: dict[int, list[tuple[Place, Node]]] = defaultdict(list)
        for place, node in stores:
            due[max(computed.get(node, len(order)), last_read.get(place, 0))].append((place, node))

        for index, item in enumerate(order):
            direct = [place for place, node in due[index] if node is item]
            if (
                isinstance(item, Node)
                and direct
                and self._shape.uses[item] == 1
                and item not in self._program.steps
            ):
                statements += [*self._note(item), Assign(self._member(direct[0]), self._expression(item))]
                due[index].remove((direct[0], item))
            else:
                statements += self._statements([item])
            statements += [Assign(self._member(place), self._value(node)) for place, node in due[index]]
        statements += [Assign(self._member(place), self._value(node)) for place, node in due[len(order)]]
        return Function(statements, self._structs)

    def _statements(self, order: Schedule) -> list[Statement]:
        statements: list[Statement] = []
        for item in order:
            if isinstance(item, Branch):
                statements += self._if(item)
                continue
            statements += self._note(item)
            value = self._expression(item)
            if self._shape.continues.get(item.args[0]) is item:
                self._variables[item] = self._variables[item.args[0]]
                statements.append(Assign(self._variables[item], value))
            else:
                const = item not in self._shape.continues
                statements.append(Assign(self._declare(item), value, self._type(item.dtype), const))
        return statements

    def _if(self, branch: Branch) -> list[Statement]:
        statements: list[Statement] = [*self._note(branch.selects[0])]
        condition = self._value(branch.condition)
        statements += [
            Assign(self._declare(select), "", self._type(select.dtype)) for select in branch.selects
        ]
        sides = [
            self._statements(side)
            + [Assign(self._variables[s], self._value(s.args[index])) for s in branch.selects]
            for index, side in ((1, branch.if_true), (2, branch.if_false))
        ]
        return [*statements, If(condition, *sides)]

    def _declare(self, node: Node) -> str:
        last = node
        while last in self._shape.continues:
            last = self._shape.continues[last]
        role = "value" if last is last.origin.result else "part"
        self._variables[node] = self._namer.name(self._program.steps.get(last, f"{last.origin.name}_{role}"))
        return self._variables[node]

    def _note(self, node: Node) -> list[Note]:
        """The equation, unit and description of a named step, before its first statement."""
        origin = node.origin
        if origin in self._noted:
            return []
        self._noted.add(origin)
        equation = origin.result and self._notation.equation(origin.result)
        text = f"{origin.name} = {equation}" if equation else origin.name
        if origin.signal.unit:
            text += f" [{origin.signal.unit}]"
        return [Note(f"{text}: {origin.signal.doc}" if origin.signal.doc else text)]

    def _type(self, dtype: DType) -> str:
        return {float: "double" if self._double else "float", int: "int32_t", bool: "bool"}[dtype]

    def _member(self, place: Place) -> str:
        self._structs.add(place.struct)
        return f"{place.struct}->{self._members[place.struct][place.offset]}"

    def _expression(self, node: Node) -> str:
        spelling = node.op.c64 if self._double else node.op.c
        return spelling.format(*(self._value(arg, bare=_is_call(spelling)) for arg in node.args))

    def _value(self, node: Node, *, bare: bool = True) -> str:
        """A node as an operand, in brackets unless it is `bare` or needs none."""
        if node in self._variables:
            return self._variables[node]
        if place := self._routine.place(node):
            text, is_simple = self._member(place), node.dtype is not bool
            if node.dtype is bool:
                text += " != 0u"
            elif node.dtype is int and self._double:
                text = f"(int32_t){text}"
        elif node.op is ops.CONSTANT:
            text = self._literal(node)
            is_simple = not text.startswith("-")
        else:
            text, is_simple = self._expression(node), _is_call(node.op.c64 if self._double else node.op.c)
        return text if bare or is_simple else f"({text})"

    def _literal(self, node: Node) -> str:
        if node.dtype is not float:
            return "INT32_MIN" if node.value == INT_MIN else str(node.value).lower()
        if not self._double:
            return c_float(node.value)
        if math.isfinite(node.value):
            return repr(float(node.value))
        return "(double)NAN" if math.isnan(node.value) else "-HUGE_VAL" if node.value < 0 else "HUGE_VAL"


def _is_call(spelling: str) -> bool:
    return spelling[0].isalpha() and spelling.endswith(")")
