"""Options are declared once, and show everywhere."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest
from support import XMY, scenario

import bayesmaze as bmz
from bayesmaze._cli import main
from bayesmaze._spec.options import CHOICE_OPTIONS, MODEL_OPTIONS, SAMPLER_OPTIONS, TABLE_OPTIONS

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (bmz.fit, MODEL_OPTIONS | CHOICE_OPTIONS),
        (bmz.screen, MODEL_OPTIONS | CHOICE_OPTIONS),
        (bmz.Model, MODEL_OPTIONS),
        (bmz.Fit.effects, TABLE_OPTIONS),
        (bmz.Fit.sample, SAMPLER_OPTIONS),
    ],
)
def test_help_shows_every_option(function, options):
    parameters = inspect.signature(function).parameters
    for name, option in options.items():
        assert parameters[name].default == option.default
        assert re.search(rf"^{name}\n    \S", function.__doc__, re.MULTILINE), name


def test_the_command_line_has_every_option(capsys):
    main(["fit", "--help"])
    flags = capsys.readouterr().out
    for name in MODEL_OPTIONS | CHOICE_OPTIONS:
        assert f"--{name.replace('_', '-').removesuffix('s')}" in flags


def test_a_misspelt_option_is_refused():
    with pytest.raises(TypeError, match=r"'confounder'\. Did you mean 'confounders'"):
        bmz.fit(scenario("poisson-30", 50), **XMY, confounder=[])


def test_a_star_import_leaves_pymc_alone():
    assert "pymc" not in bmz.__all__
    assert all(getattr(bmz, name) for name in bmz.__all__)


def test_the_manual_states_the_contract_of_layers():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    [contract] = settings["tool"]["importlinter"]["contracts"]
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`[a-z_][^|]*) \|", page, re.MULTILINE)
    assert [row.replace("`", "").replace(",", " |") for row in rows] == contract["layers"]
