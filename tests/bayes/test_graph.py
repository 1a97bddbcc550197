"""The PyTensor graph is the specification: the compiled likelihood and the priors must match it."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cases import CASES, Case
from pymc.distributions.shape_utils import change_dist_size
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile import Mode
from scipy import optimize, special, stats
from support import XMY, quiet, scenario

import bayesmaze as bmz
from bayesmaze._bayes.fused import LogDensity
from bayesmaze._bayes.variables import Variables
from bayesmaze._em.objective import Objective
from bayesmaze._likelihood.blocks import Blocks
from bayesmaze._spec.form import WEIGHTS
from bayesmaze._spec.params import theta_from_params

PRIORS = bmz.Priors(beta0=(0.3, 1.0), beta3=(-0.2, 0.7), alpha=(0.1, 0.4), psi=3, eta=(0.5, 1.2))


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode=Mode("py", None), cxx="", traceback__limit=0):
        yield


class Graph:
    """A model's PyMC graph as functions of θ, its one free variable."""

    def __init__(self, model, priors=PRIORS, backend="graph"):
        self.objective = Objective(model._form, Blocks.of(model._study), priors)
        graph = remove_value_transforms(model.to_pymc(priors, backend=backend))
        [theta] = graph.value_vars
        rows, prior = graph.logp([graph["recorded"], *graph.free_RVs], sum=False)
        outputs = [rows, pt.grad(rows.sum(), theta), prior, pt.grad(prior, theta)]
        self.at = pytensor.function([theta], outputs)


# Other outcomes go through the integral; under a sum, one of them stands for all.
@pytest.mark.parametrize(
    "case",
    [c for c in CASES if c.family != "negbin" or c.outcome in ("gaussian", "weibull")],
    ids=str,
)
def test_density_and_gradient_equal_the_compiled_ones(case):
    model = bmz.Model(case.data(120), **case.options)
    graph = Graph(model)
    objective, rng = graph.objective, np.random.default_rng(0)
    truth = theta_from_params(objective.layout, case.params)
    assert (model.data["M"] == 0).any() == (case.zeros != "absent")
    for theta in (truth, truth + rng.normal(0, 0.3, len(truth))):
        rows, gradient, log_prior, pull = graph.at(theta)
        _, expected = objective.likelihood.gradient_function()(theta)
        np.testing.assert_allclose(rows, objective.likelihood.pointwise(theta), atol=1e-6, rtol=0)
        np.testing.assert_allclose(gradient, expected, atol=1e-5, rtol=1e-6)
        expected_prior, expected_pull = objective.prior.value_and_gradient(theta)
        assert log_prior == pytest.approx(expected_prior, abs=1e-6)
        np.testing.assert_allclose(pull, expected_pull, atol=1e-8)
    for theta in rng.uniform(-1, 1, (3, len(truth))):  # as far off as PyMC starts its chains
        assert all(np.isfinite(part).all() for part in graph.at(theta))


@pytest.mark.parametrize(
    "case",
    [
        Case("lognormal"),
        Case("lognormal", zeros="absent"),
        Case("lognormal", "binomial", components=1),
        Case("lognormal", "weibull", components=1),
        Case("negbin", zeros="detection", components=1),
        Case("negbin", amount="log1p", per=True),
        Case("poisson", zeros="true"),
        Case("poisson", "negbin", amount="log1p", components=1),
    ],
    ids=str,
)
def test_the_op_passes_each_kind_of_input_to_the_compiled_likelihood(case):
    graph = Graph(bmz.Model(case.data(120), **case.options), backend="compiled")
    likelihood = graph.objective.likelihood
    truth = theta_from_params(graph.objective.layout, case.params)
    for theta in (truth, truth + np.random.default_rng(0).normal(0, 0.3, len(truth))):
        rows, gradient, *_ = graph.at(theta)
        _, expected = likelihood.gradient_function()(theta)
        np.testing.assert_allclose(rows, likelihood.pointwise(theta), atol=1e-6, rtol=0)
        np.testing.assert_allclose(gradient, expected, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"false_zeros": bmz.Exponential(6, eta=0.5)},
        {"false_zeros": bmz.Exponential(0.5), "interactions": ()},
        {"exposure": "arm", "confounders": {"zero": ["Z1"], "outcome": ["X"]}},
        {"mixing": "varying", "modifiers": ["arm"], "splines": {"Z1": 2}},
    ],
    ids=["fixed eta", "no count in reach", "many levels", "varying weights and modifiers"],
)
@pytest.mark.parametrize("backend", ["graph", "compiled"])
def test_other_designs(options, backend):
    case = Case("poisson")
    data = case.data(150).assign(arm=np.resize(["a", "b", "c"], 150))
    graph = Graph(bmz.Model(data, **(case.options | options)), backend=backend)
    theta = np.random.default_rng(0).normal(0, 0.3, graph.objective.layout.size)
    rows, gradient, _, pull = graph.at(theta)
    np.testing.assert_allclose(rows, graph.objective.likelihood.pointwise(theta), atol=1e-9)
    np.testing.assert_allclose(gradient + pull, graph.objective.evaluate(theta).gradient, atol=1e-7)


@pytest.mark.parametrize("name", ["lognormal-50", "negbin-50"])
def test_maximising_the_graph_gives_the_em_estimate(name):
    model = bmz.Model(scenario(name, 250), **XMY, family=name[:-3], components=2)
    with quiet():
        fit = model.fit()
    graph, estimate = Graph(model), fit._analysis.estimate
    # From two standard errors away in every direction, in coordinates that BFGS finds easy.
    axes = np.linalg.cholesky(estimate.curvature.inverse_information)

    def loss(z):
        rows, gradient, *_ = graph.at(estimate.theta + axes @ z)
        return -rows.sum(), -gradient @ axes

    found = optimize.minimize(loss, np.full(len(axes), 2.0), jac=True, options={"gtol": 1e-4})
    assert -found.fun == pytest.approx(fit.loglik, abs=1e-6)
    assert np.abs(found.x).max() < 1e-3


@pytest.mark.parametrize("backend", ["graph", "compiled"])
@pytest.mark.parametrize("outcome", ["gaussian", "binomial"])
@pytest.mark.parametrize("zero", [-1e4, 0], ids=["every zero false", "beside true zeros"])
def test_the_integral_holds_on_hard_rows(backend, outcome, zero):
    """Narrow bumps and cliffs, anywhere in a component's tail, against 8,000 nodes."""
    rng, n = np.random.default_rng(0), 600
    sigma, slope, rate = np.exp(rng.uniform(*np.log([[0.1, 0.01, 0.01], [2.5, 20, 10]]), (n, 3))).T
    location, knee = rng.uniform(-3, 4, n), slope * rng.uniform(0, 20, n) * (rng.random(n) < 0.7)
    y, base = (knee, 0) if outcome == "gaussian" else (rng.integers(2, size=n), -knee)
    with pm.Model() as graph:
        bmz.pymc.MediatorOutcome(
            "pair",
            family="lognormal",
            outcome_family=outcome,
            locations=location[:, None],
            sigma=sigma,
            zero=zero,
            eta=np.sqrt(rate),
            base=base,
            slope=slope,
            delta=1 if outcome == "gaussian" else None,
            observed=np.column_stack([np.zeros(n), y]),
            backend=backend,
        )
    [rows] = graph.compile_logp(sum=False)({})

    def log_h(m):
        at = base + slope * m
        return (
            stats.norm.logpdf(y, at)
            if outcome == "gaussian"
            else special.log_expit((2 * y - 1) * at)
        )

    x, w = special.roots_legendre(10)
    edges = np.r_[np.linspace(-25, 0, 150, endpoint=False), np.log(np.linspace(1, 20, 650))]
    u = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).reshape(-1, 1)
    terms = stats.norm.logpdf(u, location, sigma) - rate * np.exp(u)
    terms += log_h(np.exp(u))
    expected = special.logsumexp(terms, 0, (np.diff(edges)[:, None] * w / 2).reshape(-1, 1))
    expected = np.logaddexp(expected + special.log_expit(-zero), log_h(0) + special.log_expit(zero))
    comparable = expected > -1e3  # beyond which the fixed panels are the coarser rule
    assert comparable.mean() > 0.9
    # A cliff 4,000 times narrower than its component uses up the largest compiled rule.
    error = 2e-6 if (backend, outcome) == ("compiled", "binomial") else 1e-6
    np.testing.assert_allclose(rows[comparable], expected[comparable], atol=error, rtol=0)


def test_prior_draws_follow_the_stated_priors_in_any_units():
    case = Case("lognormal")
    data = case.data(80).eval("X = 1000 + 50 * X").eval("Y = 7 + Y / 100")
    model = bmz.Model(data, **case.options)
    prior = pm.sample_prior_predictive(
        1000, model.to_pymc(PRIORS), var_names=list(bmz.pymc.mode(model)), random_seed=0
    )
    objective = Objective(model._form, Blocks.of(model._study), PRIORS)
    layout, density = objective.layout, objective.prior
    theta = layout.theta(Variables(layout, model._study.table).coefficients(prior["prior"]))[0]
    normal = np.diag(density.precision) > 0
    z = ((theta - density.mean) * np.sqrt(np.diag(density.precision)))[:, normal]
    assert min(stats.kstest(column, "norm").pvalue for column in z.T) > 1e-3
    assert np.abs(np.corrcoef(z.T) - np.eye(normal.sum())).max() < 0.14
    psi = special.expit(layout.unpack(theta)[:, WEIGHTS, 0][:, 1])
    assert stats.kstest(psi, stats.beta(3, 3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["lognormal-50", "poisson-50", "negbin-50"])
def test_default_priors_predict_data_like_the_table(name):
    """Wide enough to cover it with ease, and not absurd."""
    data = scenario(name, 200)
    model = bmz.Model(data, **XMY, family=name[:-3], components=2)
    prior = pm.sample_prior_predictive(300, model.to_pymc(), random_seed=0)
    m, y = np.moveaxis(prior["prior_predictive"]["recorded"].to_numpy()[0], -1, 0)
    low, high = np.quantile((m == 0).mean(1), [0.05, 0.95])
    assert low < 0.25
    assert high > 0.85
    typical = np.array([np.median(row[row > 0]) for row in m if row.any()])
    low, high = np.quantile(typical / data["M"][data["M"] > 0].median(), [0.05, 0.95])
    assert 0.03 < low < 0.5
    assert 2 < high < 30
    low, high = np.quantile(y.std(1) / data["Y"].std(), [0.05, 0.5])
    assert low < 2 < high < 10


def test_draws_agree_with_the_density():
    """Cell probabilities of a discrete pair, from logp, against the frequencies of draws."""
    with pm.Model():
        pair = bmz.pymc.MediatorOutcome(
            "pair",
            family="negbin",
            outcome_family="binomial",
            locations=[0.0, 1.2],
            psi=[0.3, 0.7],
            r=3,
            per=1.5,
            amount="log1p",
            zero=-1,
            eta=0.7,
            base=-1,
            presence=0.5,
            slope=0.8,
        )
    cells = np.array([(m, y) for m in range(120) for y in (0, 1)], dtype=float)
    chances = np.exp(pm.logp(pair, cells).eval())
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    draws = pm.draw(change_dist_size(pair, 20_000), random_seed=0)
    counts = np.bincount(np.minimum(draws @ [2, 1], 24).astype(int))
    expected = np.append(chances[:24], 1 - chances[:24].sum()) * len(draws)
    assert stats.chisquare(counts, expected).pvalue > 1e-3
    assert np.isneginf(pm.logp(pair, cells + np.array([0.5, 0])).eval()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": 1.0}, "has no sigma="),
        ({"family": "negbin"}, "needs r="),
        ({"eta": None}, "needs eta="),
        ({"false_zeros": None}, "has no eta="),
        ({"outcome_family": "weibull"}, "needs event="),
        ({"locations": np.zeros(3)}, "last axis"),
        ({"nodes": 32}, "log-normal"),
        ({"zero": None, "eta": None}, "zero= is not given"),
        ({"observed": [[0.5, 1.0]]}, "fractional"),
        ({"observed": [[np.nan, 1.0]]}, "missing"),
        ({"observed": [[1, 2]], "outcome_family": "binomial", "delta": None}, "0 or 1"),
    ],
)
def test_the_distribution_refuses_what_it_cannot_use(change, message):
    valid = {"family": "poisson", "locations": [0.0], "base": 0, "slope": 1, "zero": 0, "eta": 1}
    valid |= {"delta": 1, "observed": [[0.0, 1.0]]}
    with pm.Model(), pytest.raises(bmz.InputError, match=message):
        bmz.pymc.MediatorOutcome("pair", **(valid | change))


def test_the_compiled_likelihood_points_to_the_graph_for_second_derivatives():
    case = Case("poisson", components=1)
    model = bmz.Model(case.data(60), **case.options)
    with pytest.raises(bmz.InputError, match="backend='graph'"):
        model.to_pymc().d2logp()
    graph = model.to_pymc(backend="graph")
    hessian = graph.compile_d2logp(negate_output=False)(graph.initial_point())
    np.testing.assert_allclose(-hessian, np.eye(len(hessian)), atol=1e-6)  # z is whitened


@pytest.mark.parametrize("jacobian", [True, False])
@pytest.mark.parametrize(
    ("case", "options"),
    [
        (Case("lognormal", "weibull", components=1, per=True), {}),
        (Case("poisson"), {"components": 3, "mixing": "varying"}),
    ],
    ids=["one component", "components in order"],
)
def test_the_fused_density_is_the_graphs(case, options, jacobian):
    graph = bmz.Model(case.data(120), **case.options | options).to_pymc(PRIORS)
    [z] = graph.value_vars
    both = graph.logp(jacobian=jacobian), graph.logp(graph.basic_RVs, jacobian=jacobian)
    assert isinstance(both[0].owner.op, LogDensity)
    at = pytensor.function([z], [pt.concatenate([v[None], pt.grad(v, z)]) for v in both])
    for point in np.random.default_rng(0).normal(0, 1.5, (3, len(graph.coords["parameter"]))):
        np.testing.assert_allclose(*at(point), rtol=1e-8, atol=1e-8)
    fused = [variable for variable in graph.unobserved_value_vars if variable is not z]
    plain = graph.replace_rvs_by_values([graph[variable.name] for variable in fused])
    assert "NIE" in [variable.name for variable in fused]
    for one, other in zip(
        *(pytensor.function([z], each)(point) for each in (fused, plain)), strict=True
    ):
        np.testing.assert_allclose(one, other)


def test_a_term_added_to_the_finished_model_counts():
    case = Case("poisson", components=1)
    graph = bmz.Model(case.data(60), **case.options).to_pymc()
    point = graph.initial_point()
    before = graph.compile_logp()(point)
    with graph:
        pm.Potential("penalty", pt.as_tensor(-5.0))
    assert graph.compile_logp()(point) == pytest.approx(before - 5)
