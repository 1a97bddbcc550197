"""exp, log and their kin on whole vectors.

LLVM would call the C library once a lane, at ten times the cost. These are accurate to a few
units in the last place.
"""

import math
from collections.abc import Sequence

from bayesmaze._compiler.program import INTEGERS, REALS, WIDTH, Lanes
from bayesmaze._core.ops import LOG_SQRT_2PI

EXP_CEILING = 300.0
"""exp stops growing here, so that the square of its result is finite and 0 times that is 0."""

_EXP_FLOOR = -708.0
# Adding this rounds a number to a whole one and leaves it in the low bits, with the exponent bias.
_ROUNDER = 1.5 * 2**52 + 1023
_LOG2_HEAD = 0.693359375  # few bits, so its multiples are exact
_LOG2_TAIL = -2.1219444005469058e-4


def exp(x: Lanes) -> Lanes:
    power, rest = _exp_parts(x)
    return (x < _EXP_FLOOR).choose(0.0, power * rest + power)


def expm1(x: Lanes) -> Lanes:
    power, rest = _exp_parts(x)
    return power * rest + (power - 1.0)


def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """2ᵏ and eʳ − 1, where x = k log 2 + r."""
    x = (x > EXP_CEILING).choose(EXP_CEILING, x)
    x = (x < _EXP_FLOOR).choose(_EXP_FLOOR, x)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LOG2_HEAD - k * _LOG2_TAIL
    series = _polynomial(r, [1 / math.factorial(n) for n in range(2, 13)])
    return _on_bits(shifted, ("shl", 52)), r * r * series + r


def log(x: Lanes) -> Lanes:
    # Split x = 2ᵏ f with f in [√½, √2), then log f = 2 artanh((f − 1)/(f + 1)).
    biased = _on_bits(x * math.sqrt(2), ("lshr", 52), ("or", 0x433 << 52))
    k = biased - (2.0**52 + 1023)
    f = x * _on_bits(_ROUNDER - k, ("shl", 52))
    s = (f - 1.0) / (f + 1.0)
    result = s * _polynomial(s * s, [2 / n for n in range(1, 21, 2)]) + k * math.log(2)
    return (x <= 0).choose(-math.inf, result)


def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


def sqrt(x: Lanes) -> Lanes:
    instruction = f"call {REALS} @llvm.sqrt.v{WIDTH}f64({REALS} {x.name})"
    return Lanes(x.program, x.program.pure(instruction))


def log_ndtr(x: Lanes) -> Lanes:
    """The log of the standard normal distribution function."""
    series = _polynomial(1.0 / (x * x), [1, -1, 3, -15, 105, -945])
    far_tail = log(series / -x) - 0.5 * x * x - LOG_SQRT_2PI
    return (x < -30).choose(far_tail, log(0.5 * _erfc(x * -math.sqrt(0.5))))


def _erfc(x: Lanes) -> Lanes:
    program, result = x.program, "poison"
    for lane in range(WIDTH):
        argument = program.pure(f"extractelement {REALS} {x.name}, i32 {lane}")
        value = program.pure(f"call double @erfc(double {argument})")
        result = program.pure(f"insertelement {REALS} {result}, double {value}, i32 {lane}")
    return Lanes(program, result)


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Estrin's scheme, lowest power first: it has shorter chains of waiting than Horner's."""
    terms = list(coefficients)
    while True:
        pairs = zip(terms[::2], [*terms[1::2], 0.0], strict=False)
        combined = [x * high + low for low, high in pairs]
        if len(combined) == 1:
            return combined[0]
        terms, x = combined, x * x


def _on_bits(x: Lanes, *steps: tuple[str, int]) -> Lanes:
    program = x.program
    bits = program.pure(f"bitcast {REALS} {x.name} to {INTEGERS}")
    for opcode, constant in steps:
        bits = program.pure(f"{opcode} {INTEGERS} {bits}, splat (i64 {constant})")
    return Lanes(program, program.pure(f"bitcast {INTEGERS} {bits} to {REALS}"))
