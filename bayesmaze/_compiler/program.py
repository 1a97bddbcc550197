"""Records arithmetic, memory access and loops as the text of one LLVM function."""

from __future__ import annotations

import struct
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

WIDTH = 8
"""Rows handled at once. LLVM splits the vectors on processors with narrower registers."""

REALS, INTEGERS, FLAGS = (f"<{WIDTH} x {element}>" for element in ("double", "i64", "i1"))

_DECLARATIONS = f"""
declare {REALS} @llvm.sqrt.v{WIDTH}f64({REALS})
declare i64 @llvm.vector.reduce.smax.v{WIDTH}i64({INTEGERS})
declare double @llvm.vector.reduce.fadd.v{WIDTH}f64(double, {REALS})
declare double @erfc(double)
"""


class Program:
    """A function `kernel` whose arguments are all pointers to arrays that do not overlap."""

    def __init__(self, *arguments: str) -> None:
        self._arguments = arguments
        self._stack: list[str] = []
        self._sections: list[list[str]] = [[]]
        self._known: ChainMap[str, str] = ChainMap()
        self._count = 0

    def argument(self, name: str) -> Memory:
        return Memory(self, f"%{name}")

    def emit(self, instruction: str) -> str:
        """Record an instruction and return the name of its result."""
        name = self._fresh("%v")
        self.write(f"{name} = {instruction}")
        return name

    def pure(self, instruction: str) -> str:
        """As `emit`, but reuse the result of the same instruction if it is still in scope."""
        for scope in self._known.maps:
            if instruction in scope:
                return scope[instruction]
        self._known[instruction] = name = self.emit(instruction)
        return name

    def write(self, line: str) -> None:
        self._sections[-1].append(line)

    def bookmark(self) -> Callable[[str], None]:
        """A way to write lines at this point later on."""
        section = self._sections[-1]
        self._sections.append([])
        return section.append

    def scratch(self, vectors: int) -> Memory:
        name = self._fresh("%s")
        self._stack.append(f"{name} = alloca [{vectors} x {REALS}], align 64")
        return Memory(self, name)

    def variable(self, initial: Lanes | float, at: Callable[[str], None] | None = None) -> Variable:
        """Lanes that can change inside a loop, initialised here or at a bookmark."""
        pointer = self.scratch(1).pointer
        (at or self.write)(f"store {REALS} {operand(initial)}, ptr {pointer}")
        return Variable(self, pointer)

    @contextmanager
    def loop(self, start: Index | int, stop: Index | int | Callable[[], Index]) -> Iterator[Index]:
        """Count from start up to stop; a callable stop is read again before every round."""
        test, body, end = self._fresh("test"), self._fresh("body"), self._fresh("end")
        counter = self.scratch(1).pointer
        self.write(f"store i64 {start}, ptr {counter}\nbr label %{test}\n{test}:")
        self._known = self._known.new_child()
        index = Index(self, self.emit(f"load i64, ptr {counter}"))
        more = self.emit(f"icmp slt i64 {index}, {stop() if callable(stop) else stop}")
        self.write(f"br i1 {more}, label %{body}, label %{end}\n{body}:")
        yield index
        self.write(f"store i64 {index + 1}, ptr {counter}\nbr label %{test}\n{end}:")
        self._known = self._known.parents

    def broadcast(self, scalar: str) -> Lanes:
        first = self.pure(f"insertelement {REALS} poison, double {scalar}, i32 0")
        spread = f"shufflevector {REALS} {first}, {REALS} poison, <{WIDTH} x i32> zeroinitializer"
        return Lanes(self, self.pure(spread))

    def text(self) -> str:
        arguments = ", ".join(f"ptr noalias %{name}" for name in self._arguments)
        body = "\n".join(line for section in [self._stack, *self._sections] for line in section)
        return f"{_DECLARATIONS}define void @kernel({arguments}) nounwind {{\n{body}\nret void\n}}"

    def _fresh(self, prefix: str) -> str:
        self._count += 1
        return f"{prefix}{self._count}"


def operand(value: Lanes | float) -> str:
    if isinstance(value, Lanes):
        return value.name
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


class Lanes:
    """One real number for each of `WIDTH` rows. Adding 0 or multiplying by 0 or 1 costs nothing."""

    __slots__ = ("name", "program")

    def __init__(self, program: Program, name: str) -> None:
        self.program, self.name = program, name

    def _apply(self, opcode: str, left: Any, right: Any) -> Any:
        if not isinstance(left, _PLAIN) or not isinstance(right, _PLAIN):
            return NotImplemented
        instruction = f"{opcode} contract {REALS} {operand(left)}, {operand(right)}"
        return Lanes(self.program, self.program.pure(instruction))

    def __add__(self, other: Any) -> Any:
        return self if other == 0 else self._apply("fadd", self, other)

    def __sub__(self, other: Any) -> Any:
        return self if other == 0 else self._apply("fsub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self if other == 0 else self._apply("fsub", other, self)

    def __mul__(self, other: Any) -> Any:
        if other == 0:
            return 0.0
        return self if other == 1 else self._apply("fmul", self, other)

    def __truediv__(self, other: Any) -> Any:
        return self._apply("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._apply("fdiv", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Lanes:
        return Lanes(self.program, self.program.pure(f"fneg {REALS} {self.name}"))

    def _compare(self, predicate: str, other: Lanes | float) -> Mask:
        instruction = f"fcmp {predicate} {REALS} {self.name}, {operand(other)}"
        return Mask(self.program, self.program.pure(instruction))

    def __lt__(self, other: Lanes | float) -> Mask:
        return self._compare("olt", other)

    def __le__(self, other: Lanes | float) -> Mask:
        return self._compare("ole", other)

    def __gt__(self, other: Lanes | float) -> Mask:
        return self._compare("ogt", other)

    def __ge__(self, other: Lanes | float) -> Mask:
        return self._compare("oge", other)

    def largest_index(self, most: int) -> Index:
        """The largest lane, rounded down into 0..most. NaN counts as 0."""
        bounded = (self > 0).choose((self < most).choose(self, most), 0.0)
        whole = self.program.pure(f"fptosi {REALS} {bounded.name} to {INTEGERS}")
        largest = f"call i64 @llvm.vector.reduce.smax.v{WIDTH}i64({INTEGERS} {whole})"
        return Index(self.program, self.program.pure(largest))


_PLAIN = (Lanes, float, int)


@dataclass(frozen=True)
class Mask:
    """One truth value for each row."""

    program: Program
    name: str

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.program, self.program.pure(f"and {FLAGS} {self.name}, {other.name}"))

    def __or__(self, other: Mask) -> Mask:
        return Mask(self.program, self.program.pure(f"or {FLAGS} {self.name}, {other.name}"))

    def __bool__(self) -> bool:
        raise TypeError("Rows can differ on this condition: use ops.where instead of `if`.")

    def choose(self, yes: Lanes | float, no: Lanes | float) -> Lanes:
        instruction = f"select {FLAGS} {self.name}, {REALS} {operand(yes)}, {REALS} {operand(no)}"
        return Lanes(self.program, self.program.pure(instruction))


@dataclass(frozen=True)
class Index:
    """A whole number that all rows share."""

    program: Program
    name: str

    def __str__(self) -> str:
        return self.name

    def _apply(self, opcode: str, other: Index | int) -> Index:
        return Index(self.program, self.program.pure(f"{opcode} i64 {self}, {other}"))

    def __add__(self, other: Index | int) -> Index:
        return self._apply("add nsw", other)

    def __sub__(self, other: Index | int) -> Index:
        return self._apply("sub nsw", other)

    def __mul__(self, other: Index | int) -> Index:
        return self._apply("mul nsw", other)

    def batches(self, size: int) -> Index:
        """How many of this size it takes to hold so many things."""
        return (self + (size - 1))._apply("sdiv", size)

    def at_most(self, other: Index | int) -> Index:
        choice = f"select i1 {self._apply('icmp slt', other)}, i64 {self}, i64 {other}"
        return Index(self.program, self.program.pure(choice))

    def as_lanes(self) -> Lanes:
        return self.program.broadcast(self.program.pure(f"sitofp i64 {self} to double"))


@dataclass(frozen=True)
class Memory:
    """An array. Subscripts count in whole vectors; `real` and `integer` count in numbers."""

    program: Program
    pointer: str

    def _address(self, element: str, index: Index | int) -> str:
        return self.program.pure(f"getelementptr {element}, ptr {self.pointer}, i64 {index}")

    def _load(self, element: str, index: Index | int) -> str:
        return self.program.emit(f"load {element}, ptr {self._address(element, index)}, align 8")

    def __getitem__(self, index: Index | int) -> Lanes:
        return Lanes(self.program, self._load(REALS, index))

    def __setitem__(self, index: Index | int, value: Lanes | float) -> None:
        address = self._address(REALS, index)
        self.program.write(f"store {REALS} {operand(value)}, ptr {address}, align 8")

    def add_lanes(self, index: Index, value: Lanes) -> None:
        """To one number, the sum of all the lanes."""
        reduce = f"call reassoc double @llvm.vector.reduce.fadd.v{WIDTH}f64"
        total = f"{reduce}(double {self._load('double', index)}, {REALS} {value.name})"
        address = self._address("double", index)
        self.program.write(f"store double {self.program.emit(total)}, ptr {address}")

    def real(self, index: Index | int) -> Lanes:
        return self.program.broadcast(self._load("double", index))

    def integer(self, index: Index | int) -> Index:
        return Index(self.program, self._load("i64", index))

    def after(self, vectors: Index | int) -> Memory:
        return Memory(self.program, self._address(REALS, vectors))


@dataclass(frozen=True)
class Variable:
    program: Program
    pointer: str

    def get(self) -> Lanes:
        return Lanes(self.program, self.program.emit(f"load {REALS}, ptr {self.pointer}"))

    def set(self, value: Lanes | float) -> None:
        self.program.write(f"store {REALS} {operand(value)}, ptr {self.pointer}")
