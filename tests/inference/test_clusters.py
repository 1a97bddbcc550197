"""Errors from few clusters, against refits that leave each one out."""

import numpy as np
import pytest
from scipy import stats
from support import fit, quiet, scenario

SITE = np.repeat(np.arange(12), [20, 40, 80] * 4)
DATA = scenario("poisson-30", len(SITE), exposure=SITE % 2, false_zeros=None).assign(site=SITE)
DATA["Y"] += np.random.default_rng(0).normal(0, 0.5, 12)[SITE]
OPTIONS = {"family": "poisson", "components": 2, "false_zeros": None}


@pytest.mark.parametrize("estimator", ["effects", "robust"])
def test_they_are_the_jackknifes_with_t_quantiles(estimator):
    def table(data, **options):
        with quiet():
            return getattr(fit(data, **OPTIONS, **options), estimator)((0, 1))

    whole = table(DATA, cluster="site")
    moves = np.array([table(DATA[DATA.site != g]).estimate - whole.estimate for g in range(12)])
    np.testing.assert_allclose(whole.se, np.sqrt(11 / 12 * np.square(moves).sum(0)), rtol=0.1)
    nde = whole.loc["NDE"]
    assert nde.upper - nde.estimate == pytest.approx(stats.t.ppf(0.975, 11) * nde.se)
    assert nde.p_value == pytest.approx(2 * stats.t.sf(abs(nde.estimate / nde.se), 11))


@pytest.mark.parametrize("estimator", ["effects", "robust"])
def test_a_clusters_own_dummy_keeps_its_error(estimator):
    data = scenario("poisson-30", 1000, false_zeros=None).assign(
        site=np.resize(list("abcdefghijklmnopqrst"), 1000)
    )
    with quiet():
        clustered, plain = (
            getattr(
                fit(data, **OPTIONS | {"components": 1}, confounders=["site"], cluster=cluster),
                estimator,
            )(at={"site": "c"}).se["NIE2"]
            for cluster in ("site", None)
        )
    assert clustered == pytest.approx(plain, rel=0.25)
