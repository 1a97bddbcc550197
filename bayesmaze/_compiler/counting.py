"""`Ops` for a loop over the counts 1, 2, 3, ..., where a log-gamma is a running sum."""

from bayesmaze._compiler.jets import mapped, value_of
from bayesmaze._compiler.ops import TracedOps
from bayesmaze._compiler.program import Lanes, Program, Variable, operand
from bayesmaze._core.ops import Value


class CountingOps(TracedOps):
    """Make it just before the loop. Its `m` must be the loop's count, and `r` must not change."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._before = program.bookmark()
        self._sums: dict[str, Value] = {}

    def log_rising(self, m: Lanes, r: Value) -> Value:
        """Σ log(1 + j/r) over j < m: one log for each count, in place of three and a series."""
        if (key := operand(value_of(r))) not in self._sums:
            term = self.log((m - 1.0) * (1.0 / r) + 1.0)
            self._sums[key] = mapped(Variable.get, self._running(term, self._before))
        return self._sums[key]
