"""The other values of η that the data allow, and intervals that allow for them.

When the outcome says little about which zeros are false, the likelihood in η has a plateau on one
side and a cliff on the other. Its curvature at the estimate sees neither, and Wald intervals for
NIE2 can miss half the time.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._em.objective import Objective
from bayesmaze._em.search import SearchError, highest_mode
from bayesmaze._engine.widening import Rival
from bayesmaze._families.false_zeros import Exponential
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._mle.estimate import Estimate
from bayesmaze._spec.estimand import Estimand
from bayesmaze._spec.form import RATE

UNSETTLED_SHARE = 0.3
"""η is weakly determined if the share of false zeros can move this far at no real cost."""

_NO_REAL_COST = 4.0
_RULED_OUT = 7.0
"""Deviances: about those of a 95% and of a 99% interval."""
_FAR = 20.0
"""A deviance from which the plateau does not rise to matter."""
_FEW = 0.02
"""A share of false zeros that is as good as none."""
_SHARP = 0.1
"""An SE of log η² under which the share of false zeros cannot move far."""
_SHARE_A_STEP = 0.07
_MOST_STEPS = 40
_LOWEST, _HIGHEST = -5.0, 2.0
"""Of log(η² × typical value): the last to try, and the first when η is infinite."""


class Alternative(NamedTuple):
    """The best fit with η held elsewhere."""

    deviance: float
    estimate: Estimate


def alternatives(estimate: Estimate, plain: Estimate) -> tuple[Alternative, ...]:
    """Empty unless η is weakly determined. `plain` is the fit without false zeros."""
    if RATE not in estimate.form.scalars or _is_sharp(estimate, plain):
        return ()
    fewer = [estimate, *_walk(estimate, plain, estimate, +1)]
    fits = [plain, *fewer, *_walk(estimate, plain, estimate, -1)]
    if fewer[-1].false_share > _FEW and estimate.deviance(plain) < _FAR:
        # The estimate may stand on a narrow peak, with the plateau beyond a valley.
        fits += _walk(estimate, plain, plain, -1, _FAR)
    found = tuple(Alternative(max(estimate.deviance(f), 0.0), f) for f in fits)
    fewest, most = false_shares(found)
    return found if most - fewest > UNSETTLED_SHARE else ()


def false_shares(found: tuple[Alternative, ...]) -> tuple[float, float]:
    """The least and the greatest share of false zeros that fit about as well."""
    shares = [fit.false_share for deviance, fit in found if deviance < _NO_REAL_COST]
    return min(shares), max(shares)


def rivals(found: Iterable[Alternative], estimand: Estimand) -> Iterator[Rival]:
    for deviance, fit in found:
        with suppress(InfiniteMeanError):
            yield Rival(deviance, *fit.values_and_errors(estimand))


def _is_sharp(estimate: Estimate, plain: Estimate) -> bool:
    """Saves the walk in the common case. An edge can make η look sharper than it is."""
    [j], curvature = estimate.layout.indices(RATE), estimate.curvature
    return (
        estimate.form.outcome.informs_zeros
        and estimate.false_share < 1 - UNSETTLED_SHARE
        and estimate.deviance(plain) > _RULED_OUT
        and curvature.inverse_information[j, j] * curvature.design_effect < _SHARP**2
    )


def _walk(
    estimate: Estimate, plain: Estimate, here: Estimate, direction: int, most: float = _RULED_OUT
) -> Iterator[Estimate]:
    """Up to a deviance of `most`, by steps that move the share of false zeros about equally."""
    mechanism = estimate.form.mechanism
    assert isinstance(mechanism, Exponential)
    step = _SHARE_A_STEP / max(here.false_share, _SHARE_A_STEP)
    log_rate = np.inf if here is plain else here.matrix[RATE, 0]
    if here.false_share < 0.01:
        log_rate = min(log_rate, _HIGHEST + step)
    for _ in range(_MOST_STEPS):
        at_end = here.false_share <= _FEW if direction > 0 else log_rate <= _LOWEST
        if at_end or estimate.deviance(here) >= most:
            return
        log_rate += direction * step
        eta = float(np.exp((log_rate + estimate.layout.offsets[RATE]) / 2))
        form = replace(estimate.form, mechanism=replace(mechanism, eta=eta))
        objective = Objective(form, Blocks.of(estimate.study), estimate.priors)
        # Structural zeros that have vanished cannot come back from where they are.
        starts = [here.matrix, plain.matrix] if here.false_share > 0.9 else [here.matrix]
        try:
            matrix = highest_mode(objective, starts, []).matrix
        except SearchError:
            return
        last, here = here, replace(estimate, form=form, matrix=matrix)
        moved = max(abs(here.false_share - last.false_share), _SHARE_A_STEP / 2)
        step = float(np.clip(step * _SHARE_A_STEP / moved, 0.1, 1.0))
        yield here
