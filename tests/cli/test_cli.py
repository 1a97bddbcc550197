import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import RAND, SCENARIOS, fit, quiet, scenario

import bayesmaze as bmz
from bayesmaze._analysis.fitted import PointAnalysis
from bayesmaze._cli import main
from bayesmaze._cli.wording import in_flags
from bayesmaze._core.errors import InfiniteMeanError
from bayesmaze._io.write import write_csv

MODELS = Path(__file__).parents[2] / "models"
COLUMNS = "--exposure X --mediator M --outcome Y"
FIT = f"fit data.csv {COLUMNS} --family poisson --components 1"
SIMPLE = {"family": "poisson", "components": 1}
SPEC = 'data = "data.csv"\nexposure = "X"\nmediator = "M"\noutcome = "Y"\nfamily = "poisson"\n'
N = 200


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    table = scenario("poisson-30", N)
    return table.assign(
        Z=rng.normal(50, 10, N),
        arm=rng.choice(["-", "none", "high"], N),
        code=rng.choice([1, 2, 10], N),
        ill=np.where(table.Y + rng.normal(0, 5, N) > table.Y.median(), "yes", "no"),
        time=np.exp(table.Y / 10 + rng.normal(size=N)),
        died=rng.integers(0, 2, N),
        depth=rng.uniform(1, 2, N),
        w=rng.uniform(1, 3, N),
        none=np.arange(N) % 40,
    )


@pytest.fixture(autouse=True)
def directory(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYESMAZE_PROGRESS", "0")
    data.to_csv("data.csv", index=False)


@pytest.fixture
def run(capsys):
    def run(line):
        status, (out, err) = main(shlex.split(line)), capsys.readouterr()
        assert (status, err) == (0, "")
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run


@pytest.fixture
def refusal(capsys):
    def refusal(line):
        status, (out, err) = main(shlex.split(line)), capsys.readouterr()
        assert (status, out, err.count("\n")) == (2, "", 1)
        return err

    return refusal


def assert_effects(printed, result, **question):
    with quiet():
        expected = result.effects(**question)
    np.testing.assert_allclose(
        pd.DataFrame(printed["effects"], dtype=float).T.loc[expected.index, expected.columns],
        expected.where(np.isfinite(expected)),
        rtol=1e-9,
    )


@pytest.mark.parametrize(
    ("flags", "model", "question"),
    [
        ("--contrast -1 -2.5e-1 --level 0.8", {}, {"contrast": (-1, -0.25), "level": 0.8}),
        ("--proportion --mediator-value 2", {}, {"proportion": True, "mediator_value": 2}),
        (
            "--confounder Z --confounder arm --at Z=40 --at arm=none",
            {"confounders": ["Z", "arm"]},
            {"at": {"Z": 40, "arm": "none"}},
        ),
        ("--limit 5 --eta 0.7", {"false_zeros": bmz.Exponential(5, 0.7)}, {}),
        ("--detection-limit 1", {"false_zeros": bmz.DetectionLimit(1)}, {}),
        ("--no-false-zeros --interaction none", {"false_zeros": None, "interactions": ()}, {}),
        ("--interaction presence,amount", {"interactions": ("presence", "amount")}, {}),
        ("--components 2 --criterion aic", {"components": (1, 2), "criterion": "aic"}, {}),
        ("--map", {"priors": bmz.Priors()}, {}),
        (
            "--prior beta1=0,0.1 --prior gamma=1,1",
            {"priors": bmz.Priors(beta1=(0, 0.1), gamma=(1, 1))},
            {},
        ),
        (
            "--per depth --amount log1p --at average",
            {"per": "depth", "amount": "log1p"},
            {"at": "average"},
        ),
        ("--weights w --cluster none", {"weights": "w", "cluster": "none"}, {}),
        (
            "--method bootstrap --resamples 20 --seed 4",
            {"seed": 4},
            {"method": "bootstrap", "resamples": 20, "seed": 4},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_flags_mean_what_the_arguments_do(run, data, flags, model, question):
    printed, expected = run(f"{FIT} {flags} --json"), fit(data, **(SIMPLE | model))
    assert (printed["nobs"], printed["loglik"]) == (N, pytest.approx(expected.loglik))
    assert [row["score"] for row in printed["candidates"]] == pytest.approx(
        list(expected.candidates.score)
    )
    assert_effects(printed, expected, **question)


@pytest.mark.parametrize(
    "model",
    [
        {"outcome": "ill", "outcome_family": "binomial"},
        {"outcome": "time", "outcome_family": "weibull", "event": "died"},
    ],
)
def test_other_outcomes(run, data, model):
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in model.items())
    printed = run(f"{FIT.replace('--outcome Y', flags)} --scale ratio --json")
    assert "ratio" in printed["scale"]
    assert_effects(printed, fit(data, **SIMPLE, **model), scale="ratio")


def test_the_summary_is_the_fits_own(run, data):
    assert run(f"{FIT} --no-false-zeros") == f"{fit(data, **SIMPLE, false_zeros=None)!r}\n"


def test_json_has_the_effects_without_false_zeros(run, data):
    printed = {"effects": run(f"{FIT} --json")["effects_without_false_zeros"]}
    with quiet():
        expected = fit(data, **SIMPLE, false_zeros=None).effects()
    assert printed["effects"]["NIE"]["estimate"] == pytest.approx(expected.estimate["NIE"], 1e-5)


def test_every_level_is_set_against_the_first(run, data):
    line, expected = FIT.replace("X", "arm"), fit(data, **SIMPLE, exposure="arm")
    printed = run(f"{line} --json")
    assert [each["contrast"] for each in printed["contrasts"]] == [["-", "high"], ["-", "none"]]
    assert printed["effects"] == printed["contrasts"][0]["effects"]
    assert_effects(printed["contrasts"][1], expected, contrast=("-", "none"))
    assert_effects(run(f"{line} --contrast none - --json"), expected, contrast=("none", "-"))


def test_numbers_can_be_levels(run):
    printed = run(f"{FIT.replace('X', 'code')} --categorical code --json")
    assert [each["contrast"] for each in printed["contrasts"]] == [[1, 2], [1, 10]]


def test_infinite_effects_are_null_with_the_reason(run, monkeypatch):
    def infinite(*_, **__):
        raise InfiniteMeanError("No finite mean.")

    monkeypatch.setattr(PointAnalysis, "effects", infinite)
    printed = run(f"{FIT} --json")
    assert printed["effects"]["NIE"]["estimate"] is None
    assert "No finite mean." in printed["warnings"]
    assert "No finite mean." in run(f"{FIT} --full")


def test_a_warning_is_printed_once(run):
    assert " ".join(run(f"{FIT} --contrast 0 90").split()).count("outside the data") == 1


def test_the_rand_spec(run):
    printed = run(f"fit --spec {MODELS / 'rand.toml'} --family poisson --components 1 --json")
    assert_effects(printed, fit(bmz.datasets.load("rand"), **RAND, **SIMPLE), contrast=(0, 50))


def test_a_spec_with_tables_and_its_own_data(run, data, monkeypatch):
    Path("spec.toml").write_text(
        SPEC + "components = 1\ndetection_limit = 0.5\nlevel = 0.5\nproportion = true\n"
        'at = {Z = 40}\n[confounders]\noutcome = ["Z"]\nzero = ["w"]\n'
        "[priors]\nbeta1 = [0, 0.1]\nbeta2 = [0, 1]\n",
        encoding="utf-8-sig",
    )
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    printed = run("fit --spec ../spec.toml --limit 9 --prior beta2=1,1 --no-proportion --json")
    expected = fit(
        data,
        **SIMPLE,
        confounders={"outcome": ["Z"], "zero": ["w"]},
        false_zeros=bmz.Exponential(9),
        priors=bmz.Priors(beta1=(0, 0.1), beta2=(1, 1)),
    )
    assert "proportion" not in printed["effects"]
    assert_effects(printed, expected, level=0.5, at={"Z": 40})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('confounder = ["Z"]', "unknown key 'confounder'. Did you mean 'confounders'?"),
        ('components = "2"', "components must be a list of whole numbers"),
        ("seed = true", "seed must be a whole number"),
        ('posterior = "no"', "posterior must be true or false"),
        ("save = 3", "save must be a file's name"),
        ("confounders = {outcom = ['Z']}", "'outcom'"),
        ("priors = {beta9 = [0, 1]}", "'beta9'"),
        ("contrast = [1]", "two values"),
        ("limit = ", "not valid TOML"),
        ("limit = 3\nfalse_zeros = false", "exclude each other"),
    ],
)
def test_a_bad_spec(refusal, line, cause):
    Path("spec.toml").write_text(SPEC + line)
    assert cause in refusal("fit --spec spec.toml --components 1")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fitt", 'Did you mean "fit"'),
        (f"{FIT} --colour", "--colour"),
        (f"{FIT} --level high", "--level"),
        (f"{FIT} --limit none", "--limit: it takes a number"),
        (f"{FIT} --seed 1.5", "--seed: it takes a whole number"),
        (f"{FIT} --level 95", "between 0 and 1"),
        (f"{FIT} --seed 1 --seed 2", "--seed"),
        (f"{FIT} --at Z", "COLUMN=VALUE"),
        (f"{FIT} --prior beta1", "NAME=NUMBERS"),
        (f"{FIT} --resamples 50", "only with --method bootstrap"),
        (f"{FIT} --draws 50", "only with --posterior"),
        (f"{FIT} --limit 3 --detection-limit 1", "exclude each other"),
        (f"{FIT} --confounder dpeth", "Did you mean 'depth'?"),
        (f"{FIT} --confounder '\x1b[2J\n'", "is not a column"),
        (f"{FIT} --sheet one", "--sheet one does not apply to a text file"),
        (f"{FIT} --weights w --posterior", "cannot use --weights"),
        (f"{FIT} --spec absent.toml", "absent.toml"),
        (FIT.replace("Y", "ill"), "data row 1 (and 199 more), which is not a number. For an"),
        (FIT.replace("data.csv", "absent.csv"), "no such file"),
        (FIT.replace("data.csv", "example:iris"), "'rand'"),
        (f"fit {COLUMNS}", "Name a data file"),
        ("fit data.csv --exposure X", "Give --mediator, --outcome"),
        ("pool data.csv", "two or more"),
        ("pool data.csv data.csv", "not a saved result"),
        ("simulate --family poisson -n 5", "--param"),
    ],
)
def test_a_refusal_is_one_line(refusal, line, cause):
    message = refusal(line)
    assert cause in message
    assert "\x1b" not in message


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--save no/fit.nc", "no directory"),
        ("--report .", "a directory"),
        ("--save ./data.csv", "also an input"),
        ("--report link", "also an input"),
        ("--save out --report out", "another output"),
    ],
)
def test_outputs_are_checked_before_the_work(refusal, monkeypatch, flags, cause):
    Path("link").hardlink_to("data.csv")
    monkeypatch.setattr(bmz, "fit", None)
    assert cause in refusal(f"{FIT} {flags}")
    assert sorted(os.listdir()) == ["data.csv", "link"]


def test_reading_options(run, data):
    data.rename(columns={"Y": "Výše"}).to_csv(
        "czech.txt", sep="\t", decimal=",", encoding="cp1250", index=False
    )
    line = FIT.replace("data.csv", "czech.txt").replace("Y", "Výše")
    options = "--separator tab --decimal , --encoding cp1250 --header-line 1"
    assert_effects(run(f"{line} {options} --json"), fit(data, **SIMPLE))


def test_a_posterior_is_printed_saved_and_reported(run):
    line = f"{FIT} --posterior --draws 100 --chains 2 --contrast 0 1.25"
    printed = run(f"{line} --json --save fit.nc --report fit.html")
    saved = bmz.load("fit.nc")
    assert saved.posterior.idata["posterior"]["NIE"].shape == (2, 100)
    assert_effects(printed, saved, contrast=(0, 1.25))
    assert_effects(printed["posterior"], saved.posterior, contrast=(0, 1.25))
    assert set(saved.posterior.warnings) <= set(printed["warnings"])
    assert "from 0 to 1.25" in Path("fit.html").read_text(encoding="utf-8")
    assert "2 chains of 100 draws" in run(line)


def test_saved_fits_are_pooled(run, refusal, data):
    noise = np.random.default_rng(0).normal(size=(2, N))
    fits = [fit(data.assign(Y=data.Y + each), **SIMPLE) for each in noise]
    for name, each in zip("ab", fits, strict=True):
        each.save(f"{name}.nc")
    printed = run("pool a.nc b.nc --contrast -1 1 --json")["effects"]["NIE"]
    each = pd.DataFrame([one.effects((-1, 1)).loc["NIE"] for one in fits])
    assert printed["estimate"] == pytest.approx(each.estimate.mean())
    assert printed["se"] ** 2 == pytest.approx((each.se**2).mean() + 1.5 * each.estimate.var())
    assert "FMI" in run("pool a.nc b.nc")
    assert "named twice" in refusal("pool a.nc ./a.nc")


def test_a_joint_fit_is_not_pooled(run, refusal):
    run(f"joint data.csv {COLUMNS} --save joint.nc")
    assert "joint.nc holds a joint fit" in refusal("pool joint.nc data.csv")


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_is_simulated_as_it_stands(run, name):
    run(f"simulate --spec {MODELS / 'scenarios' / name}.toml --output table.csv")
    assert_frame_equal(bmz.read_table("table.csv"), scenario(name), check_exact=True)


def test_simulate_from_flags(run):
    params = {"beta": [1, 1, 0, 1, 0, 0], "beta_z": [2], "delta": 1, "alpha": [[1, -0.5, 0]]}
    printed = run(
        "simulate --family poisson -n 9 --seed 2 --param beta=1,1,0,1,0,0 --param beta_z=2 "
        "--param delta=1 --param alpha=[[1,-0.5,0]]"
    )
    assert_frame_equal(
        pd.read_csv(io.StringIO(printed)), bmz.simulate("poisson", params, 9, seed=2)
    )


@pytest.mark.parametrize(
    ("flag", "missed"),
    [("--detection-limit 3", lambda m: m < 3), ("--no-false-zeros", lambda m: m < 0)],
)
def test_a_scenario_under_another_mechanism(run, flag, missed):
    printed = run(f"simulate --spec {MODELS / 'scenarios/lognormal-30.toml'} {flag}")
    table = pd.read_csv(io.StringIO(printed))
    assert table.M.equals(table.M_true.mask(missed, 0))


def test_redirected_output_is_added_to_and_not_replaced():
    with Path("log").open("a") as log:
        print("earlier", file=log, flush=True)
        write_csv(pd.DataFrame({"a": [1]}), f"/dev/fd/{log.fileno()}")
    assert Path("log").read_text() == "earlier\na\n1\n"


def test_csv_keeps_text_as_text():
    cells = ["=1+1", "+a", "-b", "@c", " =d", "plain\r=e"]
    table = pd.DataFrame({"=name": pd.Categorical(cells), "n": -1.5}, index=cells)
    write_csv(table, "out.csv", index=True)
    kept = [*(f"'{cell}" for cell in cells[:-1]), cells[-1]]
    assert pd.read_csv("out.csv").to_dict("list") == {
        "index": kept,
        "'=name": kept,
        "n": [-1.5] * 6,
    }
    assert list(table["=name"]) == cells


def test_advice_names_flags_and_leaves_the_users_text():
    advice = "The column's 'at=1' fails. Pass family='negbin', decimal=',' or priors=Priors()."
    assert in_flags(advice) == (
        "The column's 'at=1' fails. Pass --family negbin, --decimal ',' or --map."
    )
    assert in_flags("Pass a larger mediator_value=.") == "Pass a larger --mediator-value."


def test_version_and_help(run):
    assert run("--version") == f"{bmz.__version__}\n"
    assert "--detection-limit" in run("fit --help")


def test_an_interruption_ends_cleanly(monkeypatch, capsys):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bmz, "fit", interrupted)
    assert main(shlex.split(FIT)) == 130
    assert capsys.readouterr() == ("", "bayesmaze: stopped: interrupted.\n")


def test_an_ascii_terminal_and_no_heavy_imports():
    script = (
        "import sys; from bayesmaze._cli import main; main();"
        "print({'pymc', 'arviz', 'xarray', 'matplotlib'} & set(sys.modules))"
    )
    out = subprocess.check_output(
        [sys.executable, "-c", script, *FIT.split(), "--full"],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    ).decode("ascii")
    assert out.startswith("Mediation: X -> M -> Y\n---")
    assert "exp(-eta^2 m)" in out
    assert out.endswith("\nset()\n")


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    spec = MODELS / "scenarios/poisson-30.toml"
    command = [sys.executable, "-m", "bayesmaze", "simulate", "-n", "5", "--spec", spec]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=buffered)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
