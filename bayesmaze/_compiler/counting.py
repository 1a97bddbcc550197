"""`Ops` for a loop over the counts 1, 2, 3, ..., where a log-gamma is a running sum."""

from collections.abc import Callable

from bayesmaze._compiler.jets import Jet, value_of
from bayesmaze._compiler.ops import TracedOps
from bayesmaze._compiler.program import Lanes, Program, operand
from bayesmaze._core.ops import Value


class CountingOps(TracedOps):
    """Make it just before the loop. Its `m` must be the loop's count, and `r` must not change."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._before: Callable[[str], None] = program.bookmark()
        self._sums: dict[str, Value] = {}

    def log_rising(self, m: Lanes, r: Value) -> Value:
        """Σ log(1 + j/r) over j < m: one log for each count, in place of three and a series."""
        if (key := operand(value_of(r))) not in self._sums:
            self._sums[key] = self._running(self.log((m - 1.0) * (1.0 / r) + 1.0))
        return self._sums[key]

    def _running(self, term: Value) -> Value:
        if isinstance(term, Jet):
            gradient = {i: self._running(entry) for i, entry in term.gradient.items()}
            hessian = term.hessian and {
                i: self._running(entry) for i, entry in term.hessian.items()
            }
            return Jet(self._running(term.value), gradient, hessian)
        total = self.program.variable(0.0, self._before)
        total.set(total.get() + term)
        return total.get()
