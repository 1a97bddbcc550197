"""Posteriors with several modes."""

import numpy as np
import pytest
from cases import Case
from support import RAND, XMY, quiet

import bayesmaze as bmz
from bayesmaze._bayes import modes
from bayesmaze._bayes.modes import Overlay
from bayesmaze._bayes.sampling import Pace, run_chains
from bayesmaze._bayes.target import Target
from bayesmaze._core.options import checked
from bayesmaze._core.threads import one_core
from bayesmaze._em.objective import Objective
from bayesmaze._em.search import Search
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._spec.form import LOCATIONS, WEIGHTS
from bayesmaze._spec.options import SAMPLER_OPTIONS

MASSES, SDS = np.array([0.7, 0.3]), np.array([0.1, 0.15])


@pytest.fixture(scope="module")
def overlay():
    """Two normal modes that NUTS could not cross, with wrong guesses at their masses and widths.
    The second all but meets its own copy with the components swapped, and must not count twice."""
    data = Case("poisson", zeros="absent").data(60)
    model = bmz.Model(data, **XMY, family="poisson", components=2)
    objective = Objective(model._form, Blocks.of(model._study), None)
    layout = objective.layout
    lines = layout.unpack(np.zeros((2, layout.size)))
    lines[:, 0, 0], lines[:, LOCATIONS, 0] = [0, 5], [[-1, 1], [-0.05, 0.05]]
    swapped = lines.copy()
    swapped[:, LOCATIONS], swapped[:, WEIGHTS] = lines[:, LOCATIONS][:, ::-1], -lines[:, WEIGHTS]
    centres, sds = layout.pack(np.vstack([lines, swapped])), np.tile(SDS, 2)
    peaks = np.log(np.tile(MASSES, 2)) - layout.size * np.log(sds)

    class Known(Target):
        def density(self):
            def at(z):
                gaps = (self.theta(z) - centres) / sds[:, None]
                logs = peaks - (gaps**2).sum(1) / 2
                total = np.logaddexp.reduce(logs)
                return total, -(np.exp(logs - total) / sds) @ gaps @ self.axes

            return at

    axes = 0.12 * np.eye(layout.size) + np.tril(np.full((layout.size,) * 2, 0.005))
    return Overlay([(Known(objective, centre, axes), 0.0) for centre in centres[:2]])


def test_each_mode_gets_its_mass_and_its_spread(overlay):
    options = checked({"chains": 1, "draws": 1000, "max_treedepth": 10}, SAMPLER_OPTIONS)
    with one_core():
        z, _ = run_chains(overlay, Pace(100, 0.8, "diag"), options, seed=0)
    [theta], _ = overlay.resolved(z, np.random.default_rng(0))
    second = theta[:, 0] > 2.5
    assert second.mean() == pytest.approx(MASSES[1], abs=0.08)  # counted twice, it would be 0.46
    assert [theta[own, 1:3].std() for own in (~second, second)] == pytest.approx(SDS, rel=0.12)


def test_the_gradient_is_the_densitys(overlay):
    density = overlay.density()
    for z in np.random.default_rng(0).normal(0, 1.5, (4, overlay.size)):
        steps = 1e-5 * np.eye(len(z))
        slopes = [(density(z + step)[0] - density(z - step)[0]) / 2e-5 for step in steps]
        np.testing.assert_allclose(density(z)[1], slopes, atol=1e-6)


@pytest.fixture(scope="module")
def spare():
    case = Case("negbin", components=1)
    return bmz.Model(case.data(120), **case.options | {"components": 3})


def test_only_modes_that_lie_apart_are_overlaid(spare):
    def found(model):
        search = Search(Blocks.of(model._study), bmz.Priors(), seed=0)
        return len(modes.weighty_modes(search.objective(model._form), search.mode(model._form)))

    rand = bmz.Model(bmz.datasets.load("rand"), **RAND, family="negbin", components=3)
    assert (found(rand), found(spare)) == (3, 1)


def test_sample_reports_an_overlaid_draw(spare, monkeypatch):
    calls, resolved = [], Overlay.resolved
    monkeypatch.setattr(Overlay, "resolved", lambda *given: calls.append(1) or resolved(*given))
    monkeypatch.setattr(modes, "_APART", 0)
    with quiet():
        idata = spare.sample(draws=20, tune=20, chains=1, max_treedepth=4).idata
    assert calls
    # lp is that of the draw, not of the sum over the pieces.
    terms = [*idata["log_prior"].values(), idata["log_likelihood/recorded"]]
    terms.append(np.log(idata["posterior/psi"]))
    total = sum(term.to_numpy().reshape(20, -1).sum(1) for term in terms)
    np.testing.assert_allclose(idata["sample_stats/lp"][0], total)
