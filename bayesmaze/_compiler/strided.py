"""Reads and writes NumPy arrays as they stand, at any rows, so that a caller need not pack them.

A kernel takes one argument, with a descriptor for each array: its address, its length, and the
strides of its two axes in bytes. An array of length 1 is shared by all rows.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bayesmaze._compiler.program import REALS, WIDTH, Index, Lanes, Memory, operand
from bayesmaze._core.ops import Array, Value

DESCRIPTOR = 4
"""Whole numbers in a descriptor."""

type Rows = Sequence[Index]
"""A row for each lane."""


def descriptors(arrays: Sequence[Array]) -> Array:
    """The arrays must outlive the result."""
    return np.array([(a.ctypes.data, len(a), a.strides[0], a.strides[-1]) for a in arrays], "int64")


@dataclass(frozen=True)
class Strided:
    memory: Memory
    row_stride: Index
    column_stride: Index

    @staticmethod
    def described(descriptors: Memory, number: int) -> "Strided":
        program = descriptors.program
        address, length, down, across = (
            descriptors.integer(number * DESCRIPTOR + part) for part in range(DESCRIPTOR)
        )
        shared = program.pure(f"icmp eq i64 {length}, 1")
        down = Index(program, program.pure(f"select i1 {shared}, i64 0, i64 {down}"))
        memory = Memory(program, program.pure(f"inttoptr i64 {address} to ptr"))
        return Strided(memory, down, across)

    def gather(self, rows: Rows, column: int = 0) -> Lanes:
        program, vector = self.memory.program, "poison"
        for lane, row in enumerate(rows):
            value = program.emit(f"load double, ptr {self._address(row, column)}, align 1")
            vector = program.pure(f"insertelement {REALS} {vector}, double {value}, i32 {lane}")
        return Lanes(program, vector)

    def scatter(self, rows: Rows, values: Value, column: int = 0) -> None:
        program = self.memory.program
        for lane, row in enumerate(rows):
            value = program.pure(f"extractelement {REALS} {operand(values)}, i32 {lane}")
            program.write(f"store double {value}, ptr {self._address(row, column)}, align 1")

    def _address(self, row: Index, column: int) -> str:
        memory, offset = self.memory, row * self.row_stride + self.column_stride * column
        return memory.program.pure(f"getelementptr i8, ptr {memory.pointer}, i64 {offset}")


@contextmanager
def in_blocks(order: Memory, start: Index | int, stop: Index) -> Iterator[Rows]:
    """Loops over the rows `order[start:stop]`. The last block is filled out with its last row."""
    with order.program.loop(0, (stop - start).batches(WIDTH)) as block:
        yield [order.integer((block * WIDTH + start + i).at_most(stop - 1)) for i in range(WIDTH)]
