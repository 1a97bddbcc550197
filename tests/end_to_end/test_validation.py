"""A small slice of the validation study, and the parts that it measures with."""

import zlib

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.linalg import block_diag
from support import SCENARIOS, quiet

import bayesmaze as bmz
from benchmarks.validation import __main__ as command
from benchmarks.validation import catalogue, methods, runner, scores, study, targets
from benchmarks.validation.comparators import marginal_structural_model
from benchmarks.validation.designs import CONTRAST
from benchmarks.validation.results import Result, pooled_coverage

pytestmark = pytest.mark.slow
DESIGNS = {cell.design.name: cell.design for cells in study.PARTS.values() for cell in cells}


def measure(name, replicates):
    cell = runner.Cell(DESIGNS[name], methods.wald, replicates)
    return Result(cell.design, [cell.measure(number) for number in range(replicates)])


@pytest.mark.parametrize("design", catalogue.PAPER, ids=lambda design: design.name)
def test_scenarios_have_the_reference_effects(design):
    assert design.true_effects() == pytest.approx(SCENARIOS[design.name]["effects"], rel=1e-9)


def test_a_slice_of_the_scenarios_is_unbiased_and_covers():
    results = [measure(design.name, 1) for design in catalogue.PAPER]
    assert sum(result.failures for result in results) == 0
    assert sum(result.true_model_chosen().value for result in results) >= 10
    assert pooled_coverage(results).value > 0.8
    errors = [result.score("NIE").bias.value / result.score("NIE").se.value for result in results]
    assert abs(np.mean(errors)) < 3.5 / np.sqrt(12)
    assert 0.001 < stats.chi2.cdf(np.sum(np.square(errors)), 12) < 0.999


@pytest.mark.parametrize(
    ("name", "least", "most"), [("modest-skew1", 6, 6), ("modest-normal", 0, 1)]
)
def test_the_residual_check_tells_skewed_errors_from_normal_ones(name, least, most):
    design = DESIGNS[name]
    with quiet():
        fits = [design.fit(design.table(number), **design.true_model) for number in range(6)]
    assert least <= sum("skewed or heavy-tailed" in "".join(fit.warnings) for fit in fits) <= most


@pytest.fixture(scope="module")
def weak_fit():
    design = DESIGNS["modest-faint"]
    with quiet():
        # Not by the study's seed, which changes from run to run.
        fit = design.fit(design.draw(np.random.default_rng([zlib.crc32(b"modest-faint"), 0])))
    assert any("η is weakly determined" in warning for warning in fit.warnings)
    return fit


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_a_weak_eta_widens_intervals_to_those_of_its_profile(weak_fit, level):
    effects, z = weak_fit.effects(CONTRAST, level=level), stats.norm.ppf((1 + level) / 2)
    nie = effects.loc["NIE"]
    profile = weak_fit.profile_false_zeros(CONTRAST, eta=np.geomspace(0.28, 2, 30), level=level)
    profile = profile[profile["deviance"] < z**2]
    reach = (profile["nie_upper"] - profile["nie"]) * np.sqrt(1 - profile["deviance"] / z**2)
    lower = min((profile["nie"] - reach).min(), nie["estimate"] - z * nie["se"])
    upper = max((profile["nie"] + reach).max(), nie["estimate"] + z * nie["se"])
    assert [nie["lower"], nie["upper"]] == pytest.approx([lower, upper], abs=0.03 * (upper - lower))
    assert nie["upper"] - nie["lower"] > 2 * z * nie["se"]
    excludes_zero = effects["lower"] * effects["upper"] > 0
    assert excludes_zero.equals(effects["p_value"] < 1 - level)
    assert "widened" in effects.attrs["caption"]
    assert "widened" in weak_fit.summary()


def test_a_sharp_eta_leaves_wald_intervals_alone():
    design = DESIGNS["poisson-50"]
    effects = design.fit(design.table(0), **design.true_model).effects(CONTRAST)
    wald = stats.norm.interval(0.95, effects["estimate"], effects["se"])
    np.testing.assert_allclose(effects[["lower", "upper"]].T, wald)


def test_marginal_structural_model_matches_statsmodels():
    table = DESIGNS["poisson-50"].table(0).assign(B=lambda frame: 1.0 * (frame["M"] > 0))
    outcome, amount, presence = (
        smf.ols(formula, table).fit() for formula in ("Y ~ M + B * X", "M ~ X", "B ~ X")
    )
    on_presence = outcome.params["B"] + 2 * outcome.params["B:X"]
    paths = 3 * amount.params["X"] * outcome.params["M"], 3 * presence.params["X"] * on_presence
    ours = marginal_structural_model(table, (-1, 2))
    np.testing.assert_allclose(ours["estimate"], [*paths, sum(paths)], rtol=1e-10)

    # Stacked and clustered by row, the three regressions have their joint sandwich covariance.
    fits = outcome, amount, presence
    stacked = sm.OLS(
        np.concatenate([fit.model.endog for fit in fits]),
        block_diag(*(fit.model.exog for fit in fits)),
    ).fit(cov_type="cluster", cov_kwds={"groups": np.tile(table.index, 3), "use_correction": False})
    gradients = 3 * np.array(
        [
            [0, amount.params["X"], 0, 0, 0, 0, outcome.params["M"], 0, 0],
            [0, 0, presence.params["X"], 0, 2 * presence.params["X"], 0, 0, 0, on_presence],
        ]
    )
    gradients = np.vstack([gradients, gradients.sum(0)])
    se = np.sqrt(np.diag(gradients @ stacked.cov_params() @ gradients.T))
    np.testing.assert_allclose(ours["se"], se, rtol=1e-8)


@pytest.mark.parametrize(
    "name", ["lognormal-50-50-clusters", "poisson-50-weights", "modest-all-true-skew2"]
)
def test_designs_keep_the_effects_they_claim(name):
    """Least squares on the true mediator of a large table gives back the coefficients."""
    design = DESIGNS[name].variant("large", n=40_000)
    design = design.variant("many", clusters=10_000) if "clusters" in name else design
    table = design.table(0).assign(B=lambda frame: 1.0 * (frame["M_true"] > 0))
    weight = table.get("weight", np.ones(len(table)))
    beta = smf.wls("Y ~ M_true + B * X", table, weights=weight).fit().params
    np.testing.assert_allclose(beta, design.params["beta"][:5], atol=0.07)
    population = bmz.simulate(design.family, design.params, 200_000, seed=0)
    present = np.average(table["B"], weights=weight)
    assert present == pytest.approx((population["M_true"] > 0).mean(), abs=0.012)


def test_a_failed_fit_counts_against_the_method():
    def broken(design, replicate):
        raise RuntimeError("no estimate")

    design = DESIGNS["lognormal-30"]
    exact = {
        name: {"estimate": value, "se": 1, "lower": value - 2, "upper": value + 2}
        for name, value in design.true_effects().items()
    }
    good, failure = {"effects": exact}, runner.Cell(design, broken, 1).measure(0)
    result = Result(design, ([good] * 18 + [failure, good | {"converged": False}]) * 50)
    assert result.failures == 100
    assert result.score("NIE").coverage == pytest.approx((0.9, np.sqrt(0.9 * 0.1 / 999)))
    verdicts = targets.verdicts({"paper": [result], "null": [], "outcomes": []})
    assert [verdict.met for verdict in verdicts] == [False, False, False, True]


def test_the_error_of_an_sd_is_that_of_theory():
    figure = scores.sd(np.random.default_rng(0).normal(0, 3, 20_000))
    assert figure == pytest.approx((3, 3 / np.sqrt(2 * 20_000)), rel=0.04)


def test_the_command_resumes_and_reports(tmp_path, monkeypatch, capsys):
    def run(replicates, folder):
        cell = runner.Cell(DESIGNS["lognormal-30"], methods.paper, replicates)
        monkeypatch.setitem(study.PARTS, "paper", [cell])
        status = command.main(["--only", "paper", "--workers", "1", "--records", str(folder)])
        return status, [record["effects"] for record in cell.records(folder)]

    run(2, tmp_path / "resumed")
    (status, resumed), (_, at_once) = run(3, tmp_path / "resumed"), run(3, tmp_path / "at once")
    assert resumed == at_once
    assert (tmp_path / "resumed" / "lognormal-30.paper.jsonl").read_text().count("\n") == 3
    printed = capsys.readouterr().out
    assert "| lognormal-30 | NIE | 0.818 |" in printed
    assert "MISSED" in printed and status == 1  # no share of nine lies between 0.94 and 0.96
