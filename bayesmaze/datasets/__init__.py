"""Example tables that come with the package.

rand
    5,473 people in the RAND Health Insurance Experiment (Manning and others 1987; public domain),
    from the extract of Cameron and Trivedi (2005) as distributed with statsmodels. `coins` is the
    randomised coinsurance rate in percent, `mdvis` the visits to a doctor in the first year, and
    `log_spend` is log(1 + medical spending in the second). `xage` is age, `female` is 0 or 1,
    `disea` is an index of chronic disease, and `site` is one of six places.
"""

from bayesmaze.datasets._load import load

__all__ = ["load"]
