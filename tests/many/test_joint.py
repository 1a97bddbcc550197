"""`joint`, against statsmodels and against communities drawn without the library."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit
from support import quiet

import bayesmaze as bmz
from bayesmaze._cli import main
from benchmarks.joint.communities import Design, draw

ROLES = {"exposure": "x", "outcome": "y", "confounders": ["z"]}

pytestmark = pytest.mark.filterwarnings("ignore::bayesmaze.BayesmazeWarning")


def mediators(rng, x, z):
    """The exposure moves a's amount and b's presence."""
    a = rng.gamma(3, np.exp(0.5 * x + 0.2 * z) / 3) * (rng.random(len(x)) < 0.7)
    return a, rng.gamma(3, 1 / 3, len(x)) * (rng.random(len(x)) < expit(x + 0.3 * z - 0.5))


def predictor(x, z, a, b):
    return 0.4 * x + 0.3 * z + 0.6 * a + (b > 0) - 1.5


def two(n=500, seed=0, binary=False):
    rng = np.random.default_rng(seed)
    x, z = rng.integers(2, size=n), rng.standard_normal(n)
    a, b = mediators(rng, x, z)
    at = predictor(x, z, a, b)
    y = 1 * (rng.random(n) < expit(at)) if binary else at + rng.standard_normal(n)
    return pd.DataFrame({"x": x, "z": z, "a": a, "b": b, "y": y, "w": rng.uniform(1, 3, n)})


def joint(data, mediators=("a", "b"), **options):
    return bmz.joint(data, mediators=mediators, **ROLES | options)


def of_community(community, **options):
    return joint(community.samples, community.reads, compositional=True, **options)


def codes(result):
    return {finding.code for finding in result.warnings}


@pytest.fixture(scope="module")
def community():
    return draw(Design(), np.random.default_rng(0))


def test_with_few_mediators_it_is_least_squares():
    data = two().assign(has_a=lambda d: 1.0 * (d.a > 0), has_b=lambda d: 1.0 * (d.b > 0))
    result = joint(data, weights="w")
    ols = smf.wls("y ~ x + z + a + b + has_a + has_b", data, weights=data.w).fit(cov_type="HC3")
    np.testing.assert_allclose(result.mediators["from_amount"], ols.params[["a", "b"]])
    np.testing.assert_allclose(result.mediators["from_presence"], ols.params[["has_a", "has_b"]])
    nde = result.effects().loc["NDE"]
    assert (nde.estimate, nde.se) == pytest.approx((ols.params["x"], ols.bse["x"]))


def test_cluster_errors_are_the_jackknifes():
    data = two(240).assign(site=np.arange(240) // 12)
    formula = "y ~ x + z + a + b + I(a > 0) + I(b > 0)"
    whole = smf.ols(formula, data).fit().params["x"]
    moves = [smf.ols(formula, data[data.site != g]).fit().params["x"] - whole for g in range(20)]
    se = joint(data, cluster="site").effects().loc["NDE", "se"]
    assert se == pytest.approx(np.sqrt(19 / 20) * np.linalg.norm(moves), rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cluster": "site"},
        {"cluster": "site", "strata": "half", "weights": "w"},
        {"confounders": ["z", "w"], "splines": {"z": 3}, "products": [("z", "w")]},
    ],
)
def test_one_mediator_is_the_robust_estimate(options):
    data = two().assign(site=np.arange(500) % 6, half=np.arange(500) % 2)
    options = ROLES | options | {"terms": "stated"}
    fit = bmz.fit(data, mediator="b", **options, interactions=(), components=1, false_zeros=None)
    ours = joint(data, ["b"], **options).answer()
    theirs = fit.robust().loc[ours.index]
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-5)
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.05)  # they treat leverage apart


def curved(n=1000):
    """Nothing mediates, but a curve and a product move the exposure, a and the outcome."""
    rng = np.random.default_rng(0)
    z, u, v = rng.standard_normal((3, n))
    hidden = np.abs(z) + u * v / 2
    x = 1 * (rng.random(n) < expit(hidden - 0.8))
    a, b = rng.gamma(4, np.exp(hidden / 3) / 4), rng.gamma(4, 1, n)
    y = hidden + rng.standard_normal(n)
    return pd.DataFrame({"x": x, "z": z, "u": u, "v": v, "a": a, "b": b, "y": y})


def test_learnt_terms_undo_curved_confounding(tmp_path):
    stated, learnt = (
        joint(curved(), confounders=["z", "u", "v"], terms=terms) for terms in ("stated", "learnt")
    )
    assert stated.p_value < 1e-4 and learnt.p_value > 0.05
    assert learnt.answer().lower["NIE"] < 0 < learnt.answer().upper["NIE"]
    assert "a curve in z and the product u × v" in learnt.summary()
    learnt.save(tmp_path / "joint.nc")
    assert bmz.load(tmp_path / "joint.nc").summary() == learnt.summary()


def test_a_saved_survey_keeps_the_clusters_that_lost_their_rows(tmp_path):
    data = two().assign(site=np.arange(500) % 12, half=np.arange(500) % 2)
    result = joint(data.assign(y=data.y.where(data.site > 0)), cluster="site", strata="half")
    result.save(tmp_path / "joint.nc")
    assert_frame_equal(bmz.load(tmp_path / "joint.nc").effects(), result.effects())
    assert "in 12 clusters, within 2 strata" in repr(result)


def test_under_ratios_each_mediators_effect_is_called_a_difference(tmp_path, capsys):
    two(binary=True).to_csv(path := tmp_path / "data.csv")
    flags = "--exposure x --outcome y --mediator a --mediator b --outcome-family binomial"
    flags += " --confounder z --confounder w --spline z=3 --product z w --terms stated"
    assert main(["joint", str(path), *flags.split(), "--scale", "ratio"]) == 0
    printed = capsys.readouterr().out
    assert "a difference in risk, not a ratio" in printed
    assert "a curve in z and the product z × w" in printed


@pytest.mark.parametrize("binary", [False, True])
def test_effects_are_those_of_simulated_counterfactuals(binary):
    rng, mean = np.random.default_rng(1), expit if binary else np.asarray
    z = rng.standard_normal(400_000)
    worlds = [mediators(rng, np.full(len(z), x), z) for x in (0, 1)]
    means = [mean(predictor(x, z, *worlds[under])).mean() for x, under in ((0, 0), (1, 0), (1, 1))]
    family = "binomial" if binary else "gaussian"
    result = joint(two(30_000, binary=binary), outcome_family=family, at="average")
    effects = result.effects()
    assert (
        abs(effects.estimate[["NDE", "NIE"]] - np.diff(means)) < 3 * effects.se[["NDE", "NIE"]]
    ).all()
    sums = result.mediators[["nie1", "nie2", "nie"]].sum()
    np.testing.assert_allclose(sums, effects.estimate[["NIE1", "NIE2", "NIE"]])


def test_a_bloom_does_not_make_every_taxon_a_mediator():
    found, true = [], []
    for seed in range(8):
        community = draw(Design(), np.random.default_rng(seed))
        found.append(of_community(community).mediators["q_value"] <= 0.05)
        true.append(community.mediators)
    found, true = np.array(found), np.array(true)
    assert found[true].mean() > 0.75
    assert (found & ~true).sum() < 0.15 * found.sum()


def named(design, seeds):
    """The share of the first roles that the two-part and the log-scale test name."""
    communities = [draw(design, np.random.default_rng(seed)) for seed in range(seeds)]
    tables = [
        of_community(c, reference=c.reference).mediators[c.mediators | c.crossed]
        for c in communities
    ]
    return (pd.concat(tables)[["q_value", "q_value_log"]] <= 0.05).mean()


def test_the_log_scale_test_needs_an_outcome_that_follows_amounts():
    two_part, log = named(Design(taxa=60, floor=1e-5, slope=0.15), 5)
    assert two_part < 0.3 and log > 0.8
    assert named(Design(taxa=60, crossed=True), 10).max() < 0.3


@pytest.mark.slow
def test_clusters_do_not_make_the_outcome_seem_to_follow_amounts():
    """The exposure moves only the amount, and the outcome follows only presence."""

    def p_value(rng):
        site, x = np.arange(900) % 60, rng.integers(2, size=900)
        noise = 0.8 * rng.normal(size=(3, 60))[:, site] + 0.6 * rng.normal(size=(3, 900))
        a, b = (rng.random((2, 900)) < 0.7) * np.exp(noise[:2] + [[0.6], [0]] * x)
        data = pd.DataFrame({"x": x, "site": site, "a": a, "b": b, "y": 1.5 * (a > 0) + noise[2]})
        result = bmz.joint(data, exposure="x", outcome="y", mediators=["a", "b"], cluster="site")
        return result.mediators.set_index("mediator").at["a", "p_value_log"]

    assert np.mean([p_value(np.random.default_rng(seed)) < 0.05 for seed in range(100)]) < 0.12


def test_reference_taxa_stand_in_for_the_majority(community):
    assert named(Design(taxa=60, moved=0.7), 4).max() < 0.2
    assert named(Design(taxa=60, moved=0.7, references=5), 4).min() > 0.5
    assert "leaves most taxa unmoved" in of_community(community).effects().attrs["caption"]
    assert "leaves 't1' unmoved" in of_community(community, reference="t1").summary()


def test_intervals_stretch_away_from_zero_for_shallow_reads():
    rng = np.random.default_rng(0)
    x, sizes = rng.integers(2, size=4000), np.r_[np.full(3, -3.0), np.zeros(27)]
    amounts, chance = np.exp(sizes + rng.standard_normal((4000, 30))), np.full((4000, 30), 0.8)
    chance[:, :3] = 0.4 + 0.4 * x[:, None]
    amounts *= rng.random((4000, 30)) < chance
    data = pd.DataFrame({"x": x, "y": (amounts[:, :3] > 0).sum(1) + rng.standard_normal(4000)})
    reads = pd.DataFrame(rng.multinomial(2000, amounts / amounts.sum(1, keepdims=True)))
    result = joint(data, reads, confounders=[], compositional=True)
    nie = result.effects().loc["NIE"]
    assert nie.estimate + 3 * nie.se < 3 * 0.4 < nie.upper
    assert "shallow-reads" in codes(result)


def test_the_total_effect_does_not_pay_for_the_mediators():
    rng = np.random.default_rng(0)
    data = two(120).assign(site=np.arange(120) // 6)
    many = pd.DataFrame(rng.lognormal(0, 2, (120, 25)))
    plain = smf.ols("y ~ x", data).fit(cov_type="HC3").bse["x"]
    assert joint(data, many, confounders=[]).effects().se["TE"] == pytest.approx(plain, rel=1e-3)


def test_a_mediators_effect_has_the_sign_of_its_links(community):
    result = of_community(community)
    table = result.mediators
    for effect, path in (("nie1", "amount"), ("nie2", "presence")):
        product = (table[f"to_{path}"] * table[f"from_{path}"]).fillna(0)
        assert not (product * table[effect] < 0).any()
        np.testing.assert_allclose(*(c[table.q_value < 0.05] for c in (table[effect], product)))
    assert table["nie"].sum() == pytest.approx(result.effects().estimate["NIE"])


def test_the_log_scale_test_has_no_unit_and_log1p_says_that_it_has():
    data = two()
    plain, small = (joint(data, data[["a", "b"]] * unit, amount="log1p") for unit in (1, 1e-3))
    np.testing.assert_allclose(small.mediators["p_value_log"], plain.mediators["p_value_log"])
    assert codes(small) - codes(plain) == {"log1p-of-small-values"}


def test_a_logit_that_is_not_separated_settles(shared_data):
    data = pd.read_csv(shared_data / "faults" / "joint" / "hmp2.csv.xz")
    roles = {"exposure": "antibiotics", "outcome": "dysbiotic", "outcome_family": "binomial"}
    result = bmz.joint(
        data, mediators=data.filter(regex="^s_"), compositional=True, cluster="subject", **roles
    )
    assert result.mediators["from_presence"].abs().max() < 5 and "separation" not in codes(result)


def neighbours(rng):
    """The exposure moves some mediators, and the outcome follows those next to them."""
    x, logs = rng.integers(2, size=200), rng.standard_normal((200, 90))
    for j in range(1, 90):
        logs[:, j] = 0.7 * logs[:, j - 1] + 0.71 * logs[:, j]
    logs[:, :30:3] += x[:, None]
    m = np.exp(0.4 * logs)
    y = 0.5 * m[:, 1:30:3].sum(1) + rng.standard_normal(200)
    return joint(pd.DataFrame({"x": x, "y": y}), pd.DataFrame(m), confounders=[])


def curved_confounding(rng):
    z = rng.standard_normal(1000)
    x, a = rng.random(1000) < expit(1.5 * z - 1.5), np.exp(0.7 * z) * rng.gamma(4, 0.25, 1000)
    return joint(pd.DataFrame({"x": x, "z": z, "a": a, "y": a + rng.standard_normal(1000)}), ["a"])


def deeper_when_exposed(rng):
    x, sizes = rng.integers(2, size=300), np.r_[np.full(6, -2.5), rng.normal(0, 1.5, 34)]
    amounts = np.exp(sizes + rng.standard_normal((300, 40))) * (rng.random((300, 40)) < 0.7)
    y, depth = (amounts[:, :6] > 0).sum(1) + rng.standard_normal(300), 1500 * 4**x
    shares = rng.multinomial(depth, amounts / amounts.sum(1, keepdims=True)) / depth[:, None]
    return joint(
        pd.DataFrame({"x": x, "y": y}), pd.DataFrame(shares), confounders=[], compositional=True
    )


@pytest.mark.parametrize("null", [neighbours, curved_confounding, deeper_when_exposed])
@pytest.mark.slow
def test_where_nothing_mediates_the_tests_hold_their_level(null):
    results = [null(np.random.default_rng(seed)) for seed in range(40)]
    for p in ([r.p_value for r in results], [r.effects().p_value["NIE"] for r in results]):
        assert stats.binom.sf(np.sum(np.less(p, 0.05)) - 1, 40, 0.05) > 0.01


def test_orders_names_and_units_do_not_matter(community):
    want = of_community(community)
    samples = community.samples.assign(
        x=np.where(community.samples.x, "a", "b"), z=lambda d: 9 * d.z
    )
    got = joint(
        samples[::-1], community.reads.iloc[:, ::-1], compositional=True, contrast=("b", "a")
    )
    np.testing.assert_allclose(got.effects(), want.effects(), rtol=1e-5)
    np.testing.assert_allclose(got.mediators["q_value"][::-1], want.mediators["q_value"], rtol=1e-4)


def test_the_filter_is_stated_and_what_it_drops_is_listed(community):
    reads = community.reads.assign(rare=1 * (community.reads.index < 12))
    result = joint(community.samples, reads, compositional=True)
    assert result.mediators["status"].iloc[-1].startswith("Left out: positive in 12 rows")
    assert "positive in at least 30 rows" in repr(result)


@pytest.mark.parametrize(
    ("design", "compositional", "code"),
    [(Design(moved=0.4), True, "majority-moved"), (Design(), False, "looks-compositional")],
)
def test_warnings(design, compositional, code):
    community = draw(design, np.random.default_rng(0))
    assert code in codes(joint(community.samples, community.reads, compositional=compositional))


def test_a_clean_table_is_quiet():
    assert joint(two()).warnings == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mediators": ["a", "z"]}, "another role"),
        ({"compositional": True}, "a composition needs 5"),
        ({"compositional": True, "amount": "log1p"}, "does not apply"),
        ({"outcome_family": "weibull"}, "outcome_family"),
        ({"confounders": {"outcome": ["z"]}}, "one list"),
        ({"reference": "a"}, "only with compositional"),
        ({"products": [("x", "z")]}, "no product with it"),
        ({"splines": {"a": 3}}, "no curves in a mediator"),
        ({"min_prevalence": 10}, "from 0 to 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bmz.InputError, match=message):
        joint(two(), **options)


def test_it_is_saved_whole(community, tmp_path):
    (result := of_community(community)).save(tmp_path / "joint.nc")
    loaded = bmz.load(tmp_path / "joint.nc")
    assert repr(loaded) == repr(result)
    assert_frame_equal(loaded.mediators, result.mediators)
    assert_frame_equal(loaded.effects((1, 0), level=0.8), result.effects((1, 0), level=0.8))


def test_one_command_goes_from_files_to_a_report(community, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ids = [f"10317.{i:09}" for i in range(len(community.samples))]
    reads = community.reads.set_axis(ids).rename(columns={"t0": "<b>=t0"})
    reads.T.to_csv("table.tsv", sep="\t", index_label="#OTU ID")
    community.samples.set_axis(ids)[::-1].to_csv("metadata.tsv", sep="\t", index_label="sample-id")
    command = (
        "joint metadata.tsv --mediator-table table.tsv --exposure x --outcome y --confounder z"
    )
    outputs = " --compositional --json --report page.html --output taxa.csv"
    assert main(shlex.split(command + outputs)) == 0
    document, want = json.loads(capsys.readouterr().out), of_community(community)
    assert document["p_value"] == pytest.approx(want.p_value, rel=1e-5)
    assert document["effects"]["NIE"]["estimate"] == pytest.approx(want.effects().estimate["NIE"])
    assert pd.read_csv("taxa.csv")["mediator"][0] == "<b>=t0"
    page = (tmp_path / "page.html").read_text()
    assert "Test of any mediation" in page and "<b>=t0" not in page


def test_a_real_qiime_table(shared_data, capsys):
    files = [shared_data / "formats" / f"qiime2_{name}" for name in ("metadata.tsv", "table.qza")]
    flags = (
        "--exposure reported-antibiotic-usage --outcome days-since-experiment-start --compositional"
    )
    assert main(["joint", str(files[0]), "--mediator-table", str(files[1]), *flags.split()]) == 0
    assert "34 rows" in capsys.readouterr().out


def test_a_spike_in_shows_a_load_that_varies():
    rng, x = np.random.default_rng(0), np.arange(600) % 2
    abundance = rng.lognormal(0, 1, (600, 40)) * rng.lognormal(0, 1, (600, 1))
    abundance[:, :30] *= 3.0 ** x[:, None]
    abundance[:, -1] = 5.0
    seen = np.log1p(abundance[:, :2] / np.exp(np.log(abundance[:, :2]).mean(0))).sum(1)
    data = pd.DataFrame({"x": x, "y": seen + rng.normal(size=600)})
    reads = pd.DataFrame(rng.multinomial(50_000, abundance / abundance.sum(1, keepdims=True)))
    with quiet():
        options = {"compositional": True, "reference": [39]}
        nie = bmz.joint(data, exposure="x", outcome="y", mediators=reads, **options).answer()
    truth = seen[x == 1].mean() - seen[x == 0].mean()
    assert abs(nie.estimate["NIE"] - truth) < 2 * nie.se["NIE"] < 0.5
