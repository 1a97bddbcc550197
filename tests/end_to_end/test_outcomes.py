"""Cox, ordinal and two-part outcomes, binary and normal mediators, and strata."""

import json
import re
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.genmod.families import Poisson
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import findings, fit, quiet

import bayesmaze as bmz
from bayesmaze._api.result import analysis_of
from bayesmaze._cli import main
from bayesmaze._families.outcome_model import OutcomeModel, OutcomeRows
from bayesmaze._solver.losses import from_log_density
from bayesmaze._solver.regression import Regression
from benchmarks.outcomes import AT, WORLDS, World

pytestmark = pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")
SURVEY = {"weights": "w", "cluster": "psu", "strata": "stratum"}
LEVELS = ["never", "rarely", "sometimes", "often", "always"]


def table_of(world, n=600):
    data = world.table(n, 7)
    return data.assign(w=1 + data.index % 5 / 2, pair=data.index // 2, b=1.0 * (data["m"] > 0))


def fitted(world, data=None, **options):
    data = table_of(world) if data is None else data
    family = {"family": "normal"} if world.mediator == "normal" else {}
    return fit(data, **(world.options | family | {"terms": "stated"} | options))


def codes(result):
    return {warning.code for warning in analysis_of(result).alerts}


@pytest.mark.parametrize("world", WORLDS, ids=lambda world: world.name)
def test_effects_equal_a_simulation_of_the_counterfactuals(world):
    answer = fitted(world, world.table(20_000, 0)).answer((0, 1), at=AT)
    found, truth = answer.loc[["NIE", "NDE", "TE"]], world.truth(400_000)
    values = found[["estimate", "lower", "upper"]]
    estimate, lower, upper = (np.log(values) if answer.attrs["ratio"] else values).to_numpy().T
    assert (abs(estimate - truth) < 0.9 * (upper - lower)).all()  # 3.5 SEs
    assert upper[0] - lower[0] < truth["NIE"]


def test_risks_averaged_over_the_rows_take_each_rows_own_baseline():
    world = World("cox-late", "binary")
    found = fitted(world, world.table(20_000, 0)).answer(at="average").loc[["NIE", "NDE", "TE"]]
    assert (abs(found["estimate"] - world.truth(400_000, averaged=True)) < 3.5 * found["se"]).all()


# R's survival 3.8 and survey 4.5, with Surv(entry, y, event) ~ x + z + b + x:b + m + strata(site).
COX_SLOPES = [-0.118377, 0.39811392, 0.64089152, 0.51137792, 0.23669396]


@pytest.mark.parametrize(
    ("design", "errors", "factor"),
    [
        ({"weights": "w"}, [0.25907854, 0.0886144, 0.2377783, 0.31722475, 0.08274987], 600 / 599),
        (
            {"weights": "w", "cluster": "pair"},
            [0.25567395, 0.08627689, 0.24129692, 0.30626174, 0.08519159],
            300 / 299,
        ),
        (SURVEY, [0.25821425, 0.10852731, 0.13992723, 0.2411266, 0.06372117], 1),
    ],
)
def test_cox_matches_r(design, errors, factor):
    family = bmz.Cox(entry="entry", baseline="site")
    found = fitted(World("cox-late"), outcome_family=family, **design).coefficients().loc["outcome"]
    assert_allclose(found["estimate"], COX_SLOPES, atol=1e-7)
    assert_allclose(found["se"], np.sqrt(factor) * np.array(errors), rtol=1e-6)


def test_coxs_risks_match_rs_survfit():
    answer = fitted(World("cox-late"), weights="w").answer(at=AT)
    assert answer.at["CDE", "estimate"] == pytest.approx(0.1698969074 - 0.1890959254, abs=1e-8)


def test_a_cluster_with_no_complete_row_stays_in_the_design():
    """R's svycoxph, on a subset of the design."""
    data = table_of(World("cox-late"))
    data.loc[(data["stratum"] == 3) & (data["psu"] == 0), "z"] = np.nan
    result = fitted(World("cox-late"), data, **SURVEY)
    found = result.coefficients().loc["outcome"].drop(["intercept", "site[b]"])
    errors = [0.28319614, 0.11395443, 0.14094318, 0.26143297, 0.06245064]
    assert_allclose(found["se"], errors, rtol=1e-6)
    assert "lonely-stratum" not in codes(result)


@pytest.mark.parametrize("horizon", [5, None])
def test_coxs_influence_is_the_derivative_by_each_weight(horizon):
    rng, n = np.random.default_rng(0), 40
    level, weight = np.arange(n) % 3, rng.exponential(size=n)
    design = np.c_[np.ones(n), rng.normal(size=(n, 2)), np.eye(3)[level, 1:] - 0.3]
    time, event = np.ceil(rng.exponential(5, n)) + 1, 1.0 * (rng.random(n) < 0.8)
    entry = np.floor(0.6 * time * rng.random(n))
    rows = OutcomeRows(design, time, event, entry, [3, 4], np.zeros(n, dtype=bool))
    part = bmz.Cox(horizon, "entry", "level").part(rows)
    [theta], steps = part.solve(weight[None]), 1e-5 * np.eye(n)
    near = part.linearised(theta, weight)
    high, low = (part.solve(weight + step, theta, 1e-16) for step in (steps, -steps))
    assert_allclose(near.moves(), (high - low) / 2e-5, atol=1e-7)
    assert_allclose(part.gradient(theta, weight + steps[0]) @ near.inverse, high[0] - theta, 1e-3)
    assert_allclose(
        near.inverse @ near.information(weight > 0) @ near.inverse, near.inverse, 1e-7, 1e-9
    )


def test_a_share_of_false_zeros_near_0_leaves_coxs_ties_as_they_are():
    result = fitted(World("cox-late"))
    assert_allclose(result.robust(false_share=1e-6), result.robust(), rtol=1e-3, atol=1e-6)


def test_ordinal_slopes_match_statsmodels_and_their_errors_match_r():
    data = table_of(World("rank"))
    columns = data.assign(site=1 * (data["site"] == "b"), xb=data["x"] * data["b"])
    model = OrderedModel(data["y"], columns[["x", "z", "site", "b", "xb", "m"]], distr="logit")
    theirs = model.fit(method="newton", disp=False).params
    ours = fitted(World("rank")).coefficients().loc["outcome", "estimate"]
    assert_allclose(ours, [-theirs.iloc[6], *theirs.iloc[:6]], atol=1e-5)
    # svyolr. Ours are a little larger, since they allow for leverage.
    errors = [0.26426234, 0.10442947, 0.13081831, 0.32320523, 0.36346672, 0.11588623]
    found = fitted(World("rank"), **SURVEY).coefficients().loc["outcome", "se"].iloc[1:]
    assert_allclose(found, errors, rtol=0.03)


def test_the_mean_rank_is_the_sum_of_the_chances_however_levels_are_written():
    world, data = World("rank"), table_of(World("rank"))
    texts = data.assign(y=pd.Categorical.from_codes(data["y"] - 1, LEVELS, ordered=True))
    chances = [fitted(world, texts, outcome_family=bmz.Ordinal(k)).answer() for k in LEVELS[1:]]
    for same in (data, texts, data.assign(y=10.0 * data["y"] - 30)):
        assert_allclose(fitted(world, same).answer()["estimate"], sum(chances)["estimate"])
    assert "uneven-levels" in codes(fitted(world, data.assign(y=data["y"] ** 2)))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_two_parts_match_statsmodels_in_any_unit(unit):
    data, terms = table_of(World("two-part")), "x + z + I(1 * (site == 'b')) + b + I(x * b) + m"
    result = fitted(World("two-part"), data.assign(y=data["y"] * unit))
    anything = smf.logit(f"I(1 * (y > 0)) ~ {terms}", data).fit(disp=False)
    amount = smf.glm(f"y ~ {terms}", data.query("y > 0"), family=Poisson()).fit(cov_type="HC1")
    found = result.coefficients().iloc[:14]
    expected = np.r_[anything.params, amount.params] + np.log(unit) * np.eye(14)[7]
    assert_allclose(found["estimate"], expected, atol=1e-6)
    assert_allclose(found["se"].iloc[7:], amount.bse, rtol=0.05)


@dataclass(frozen=True)
class Probit(OutcomeModel):
    """All that a new outcome takes."""

    name = label = "probit"
    binary = True

    def part(self, rows):
        loss = from_log_density(lambda y, predictor: special.log_ndtr((2 * y - 1) * predictor))
        return Regression.of(loss, rows.response, rows.design)

    def mean(self, predictor):
        return special.ndtr(predictor)

    def effect_in_words(self, subject, ratio):
        return f"{'ratio of' if ratio else 'difference in'} the probability of {subject}"


def test_a_probit_outcome_from_outside_the_package_matches_statsmodels():
    world = World("binomial", "binary")
    data = table_of(world, 2000)
    result = fitted(world, data, outcome_family=Probit(), confounders=["z"])
    outcome = smf.probit("y ~ x + z + m + x:m", data).fit(disp=False, cov_type="HC0")
    mediator = smf.logit("m ~ x + z", data).fit(disp=False)
    found = result.coefficients().loc["outcome"]
    assert_allclose(found["estimate"], outcome.params, atol=1e-7)
    assert_allclose(found["se"], outcome.bse, rtol=0.005)
    gained = mediator.predict(data.assign(x=1)) - mediator.predict(data.assign(x=0))
    worth = outcome.predict(data.assign(x=1, m=1)) - outcome.predict(data.assign(x=1, m=0))
    nie = result.answer(at="average").at["NIE", "estimate"]
    assert nie == pytest.approx((gained * worth).mean(), abs=1e-8)


def test_a_binary_mediator_is_recognised_or_named():
    world = World("gaussian", "binary")
    data, expected = table_of(world), fitted(world).answer()
    assert expected.at["NIE1", "estimate"] == 0
    for same in (data["m"] > 0, data["m"].map({0: "no", 1: "yes"})):
        assert_allclose(fitted(world, data.assign(m=same)).answer(), expected)
    coded = data.assign(m=data["m"] + 1)
    assert_allclose(fitted(world, coded, family="binary").answer(), expected)
    assert "binary-mediator" in codes(fitted(world, coded, family="poisson", components=1))


def test_shifting_a_normal_mediator_changes_no_natural_effect():
    world = World("at-least", "normal")
    data, options = table_of(world), {"interactions": "amount"}
    near, far = (fitted(world, data.assign(m=m), **options) for m in (data["m"], 2000 + data["m"]))
    assert_allclose(far.answer(mediator_value=2000), near.answer(), rtol=1e-6, atol=1e-9)
    assert [warning.code for warning in far.answer().attrs["warnings"]] == ["extrapolation"]


def test_a_stratum_with_one_cluster_is_named_and_still_varies_in_resamples():
    world = World("gaussian", "normal")
    data = table_of(world)
    data["stratum"] = np.where(data.index < 400, "alone " + data["pair"].astype(str), "rest")
    result = fitted(world, data, cluster="pair", strata="stratum")
    [warning] = [one for one in analysis_of(result).alerts if one.code == "lonely-stratum"]
    assert "'alone 0'" in warning
    expected = result.answer().at["NDE", "se"]
    resampled = result.answer(method="bootstrap", resamples=200)
    drawn = result.sample(estimator="robust", draws=100).answer()
    assert_allclose([resampled.at["NDE", "se"], drawn.at["NDE", "se"]], expected, rtol=0.15)


def test_the_posterior_is_as_wide_as_the_errors_in_strata_of_two_rows():
    result = fitted(World("gaussian", "normal"), strata="pair")
    drawn = result.sample(estimator="robust", draws=100).answer()
    assert_allclose(drawn["se"], result.answer()["se"], rtol=0.15)


@pytest.mark.parametrize("outcome", ["cox-late", "rank", "two-part"])
def test_errors_from_few_clusters_are_near_a_jackknifes(outcome):
    world = World(outcome, "binary")
    data = table_of(world, 1200).assign(g=lambda rows: rows.index % 8)
    left_out = [fitted(world, data[data["g"] != g]).answer(at=AT)["estimate"] for g in range(8)]
    found = fitted(world, data, cluster="g").answer(at=AT)["se"]
    assert_allclose(found, np.sqrt(7 * np.var(left_out, 0)), rtol=0.06)


def test_checks_pass_where_their_assumptions_hold_and_fail_where_not():
    cox, rank = World("cox", "binary"), World("rank", "binary")
    times, ranks = table_of(cox, 2000), table_of(rank, 2000)
    assert not codes(fitted(cox, times)) | codes(fitted(rank, ranks))
    assert not codes(fitted(World("cox-rare", "binary")))
    assert codes(fitted(cox, times, outcome_family="cox")) == {"common-events"}
    assert "thin-follow-up" in codes(fitted(cox, times.head(60), outcome_family=bmz.Cox(4.5)))
    crossing = times.assign(y=np.where(times["x"], times["y"] ** 2 / 2, times["y"]))
    assert "proportional-hazards" in codes(fitted(cox, crossing))
    middling = ranks.assign(y=ranks["y"].mask((ranks["x"] == 1) & (ranks.index % 2 == 0), 3))
    assert "proportional-odds" in codes(fitted(rank, middling))


def test_a_curve_that_fails_a_check_is_named_by_its_column():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.exponential(size=(3000, 3)), columns=["X", "M", "Y"])
    data = data.assign(Y=data["Y"] ** np.where(data["M"] > 1, 3, 1), event=1)
    said = findings(fit(data, outcome_family=bmz.Cox(1), event="event", splines={"M": 3}))
    assert re.findall(r"\bM\b\S*", said["proportional-hazards"]) == ["M"]


@pytest.mark.parametrize("outcome", ["cox", "rank", "two-part"])
def test_a_gaussian_fit_gets_a_hint(outcome):
    data = table_of(World(outcome, "binary")).rename(columns={"y": "days"})
    summary = str(fit(data, exposure="x", mediator="m", outcome="days").summary())
    assert f"outcome_family={outcome.replace('rank', 'ordinal')!r}" in summary


@pytest.mark.parametrize(
    ("outcome", "changes", "options", "cause"),
    [
        ("cox", {"event": 0}, {}, "no events"),
        ("cox", {}, {"event": None}, "needs event="),
        ("cox", {"y": lambda d: d["y"] - 1}, {}, "a time, 0 or more"),
        ("cox", {}, {"outcome_family": bmz.Cox(9)}, "beyond follow-up"),
        ("cox", {}, {"outcome_family": bmz.Cox(1e-4)}, "no events by the horizon"),
        ("cox-late", {"entry": 1}, {}, "not before its exit"),
        ("cox-late", {"event": lambda d: d["event"] * (d["site"] == "a")}, {}, "where site = b"),
        ("rank", {"y": lambda d: d["y"].map(dict(enumerate(LEVELS, 1)))}, {}, "ordered=True"),
        ("rank", {"y": lambda d: pd.Categorical(d["y"], range(6), True)}, {}, "empty level.* 0"),
        ("rank", {"y": lambda d: d["y"] / 2}, {}, "not a whole number"),
        ("rank", {}, {"outcome_family": bmz.Ordinal(1)}, "above its lowest"),
        ("two-part", {"y": lambda d: d["y"] + 1}, {}, "no zeros"),
        ("two-part", {"y": lambda d: d["y"] - 1}, {}, "0 or more"),
        ("two-part", {"m": lambda d: d["m"] - 1}, {}, "family='normal'"),
        ("two-part", {}, {"family": "binary"}, "levels"),
        ("two-part", {"z": np.nan}, {}, "'z' is wholly missing"),
        ("two-part", {}, {"cluster": "pair", "strata": "pair"}, "both"),
        ("two-part", {"psu": lambda d: d["stratum"]}, SURVEY, "only one cluster"),
    ],
)
def test_bad_input_names_its_cause(outcome, changes, options, cause):
    with pytest.raises(bmz.InputError, match=cause):
        fitted(World(outcome), table_of(World(outcome)).assign(**changes), **options)


@pytest.mark.parametrize(
    ("outcome", "flags", "spec"),
    [
        (
            "cox-late",
            "--outcome-family cox --event event --horizon 2 --entry entry --baseline site",
            'outcome_family="cox"\nevent="event"\nhorizon=2\nentry="entry"\nbaseline="site"',
        ),
        (
            "at-least",
            f"--outcome-family ordinal --ordered y={','.join(LEVELS)} --at-least often",
            f'outcome_family="ordinal"\nat_least="often"\nordered={{y={LEVELS}}}',
        ),
        ("two-part", "--outcome-family two-part", 'outcome_family="two-part"'),
    ],
)
def test_flags_and_a_spec_give_pythons_answer(outcome, flags, spec, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, expected = table_of(World(outcome)), fitted(World(outcome), **SURVEY).answer()
    if outcome == "at-least":
        data["y"] = np.array(LEVELS)[data["y"] - 1]
    data.to_csv("data.csv", index=False)
    (tmp_path / "spec.toml").write_text(spec)
    line = "fit data.csv --exposure x --mediator m --outcome y --confounder z --confounder site"
    line += " --weights w --cluster psu --strata stratum --terms stated --json"
    for rest in (flags, "--spec spec.toml"):
        assert main(shlex.split(f"{line} {rest}")) == 0
        printed = json.loads(capsys.readouterr().out)["answer"]
        assert printed["NIE"]["se"] == pytest.approx(expected.at["NIE", "se"])
    assert main(shlex.split(f"{line} --horizon 2")) == 2


def pbc_answer(data, **options):
    options = {"exposure": "trt", "terms": "stated", "event": None} | options
    at = {"age": 50, "male": 1, "stage": 2} if options["confounders"] else "mean"
    scale = "difference" if options["outcome_family"] == "gaussian" else "ratio"
    with quiet():
        return fit(data, **options).answer((1.1, 2.3), at=at, scale=scale, four_way=True)[
            "estimate"
        ]


def test_hazard_ratios_match_regmedint(shared_data):
    options = {"mediator": "bili_bin", "outcome": "time", "confounders": ["age", "male", "stage"]}
    data = pd.read_csv(shared_data / "pbc.csv")
    found = pbc_answer(data, **options, outcome_family="cox", event="status")
    assert_allclose(found[["NDE", "NIE"]], [0.76505785, 0.94652117], atol=1e-7)


@pytest.mark.parametrize(
    ("theirs", "ours", "tolerance"),
    [("linear", "gaussian", 2e-4), ("poisson", "poisson", 1e-5), ("survCox", "cox", 1.5e-3)],
)
def test_effects_match_the_sas_macro(shared_data, theirs, ours, tolerance):
    """It rounds to a few digits, and takes the table's two ties by Breslow's rule."""
    data, sas = (pd.read_csv(shared_data / f"{name}.csv") for name in ("pbc", "pbc_sas"))
    names = {"cde=nde": "NDE", "pnde": "NDE", "nie": "NIE", "tnie": "NIE", "pnie": "PIE"}
    sas["effect"] = sas["effect"].str.removeprefix("conditional ").map(names)
    cases = (
        sas.query("yreg == @theirs").dropna(subset="effect").fillna({"cvar": ""}).groupby("case")
    )
    assert len(cases) == 8
    for _, rows in cases:
        case = rows.iloc[0]
        options = {"mediator": case.mvar, "outcome": case.yvar, "confounders": case.cvar.split()}
        options["family"] = "normal" if case.mreg == "linear" else "binary"
        options["interactions"] = ("presence", "amount") if case.interaction else ()
        options |= {"outcome_family": ours, "event": "status" if ours == "cox" else None}
        found = pbc_answer(data, **options)
        assert_allclose(found[rows["effect"]], rows["estimate"], rtol=tolerance)


def test_the_framing_experiment_matches_integration(shared_data):
    """The reference is of an ordered logit and least squares from statsmodels."""
    options = {"exposure": "treat", "mediator": "emo", "outcome": "immigr", "family": "normal"}
    options |= {"confounders": ["age", "income", "female"], "outcome_family": bmz.Ordinal(4)}
    result = fit(pd.read_csv(shared_data / "framing.csv"), **options)
    found = result.answer(at="average", four_way=True)["estimate"]
    assert_allclose(found[["NIE", "PIE"]], [0.1420136, 0.1394914], atol=1e-6)


def test_nhanes_matches_rs_survey(shared_data):
    options = {"exposure": "income_ratio", "mediator": "alcohol1", "outcome": "hdl"}
    options |= {"confounders": ["age", "female"], "family": "normal", "terms": "stated"}
    data = pd.read_csv(shared_data / "nhanes_recalls.csv")
    nie = fit(data, **options | SURVEY | {"weights": "weight_day1"}).answer((1, 2)).loc["NIE"]
    assert nie["estimate"] == pytest.approx(0.09794489, abs=1e-8)
    assert nie["se"] == pytest.approx(0.0363, rel=0.01)
    assert (nie["upper"] - nie["estimate"]) / nie["se"] == pytest.approx(special.stdtrit(15, 0.975))


@pytest.mark.parametrize(("latest", "is_said"), [(0.02, False), (1.0, True)])
def test_the_share_who_never_enter_is_named(latest, is_said):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.exponential(size=(4000, 3)), columns=["X", "M", "Y"])
    data = data.assign(entry=rng.uniform(0, latest, 4000), event=1).query("Y > entry")
    said = findings(fit(data, outcome_family=bmz.Cox(1, entry="entry"), event="event"))
    assert ("late-entrants" in said) == is_said
    for share in re.findall(r"(\d+)%", said.get("late-entrants", "")):
        assert int(share) / 100 == pytest.approx(1 - len(data) / 4000, abs=0.04)


@pytest.mark.parametrize("growth", [0, 0.5])
def test_a_normal_mediators_spread_must_not_follow_the_exposure(growth):
    rng, x = np.random.default_rng(0), np.arange(1000) % 2
    m = rng.normal(0.3 * x, 1 + growth * x)
    data = pd.DataFrame({"X": x, "M": m, "Y": 1 * (rng.logistic(m) > 2)})
    said = findings(fit(data, family="normal", outcome_family="binomial"))
    assert ("mediator-spread" in said) == bool(growth)


def test_strata_that_are_text_and_a_confounder_stay_whole():
    data = table_of(world := World("gaussian", "normal", is_survey=True))
    data["z"] = data.z.mask((data.stratum < 2) & (data.psu == 0))
    first, second = (
        fitted(world, data.astype({"stratum": kind}), confounders=["z", "stratum"]).answer()
        for kind in (int, str)
    )
    assert_allclose(first, second)


def test_hazard_ratios_averaged_over_baselines_say_so():
    result = fitted(World("cox"), outcome_family=bmz.Cox(baseline="site"))
    for at, is_said in [("average", True), ("mean", False)]:
        codes = [finding.code for finding in result.answer(at=at).attrs["warnings"]]
        assert ("baselines-ignored" in codes) == is_said
