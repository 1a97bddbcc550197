"""The kinds of doubt that an estimate can come with, and the intervals that each gives.

Estimates are on the scale that is averaged and subtracted: a ratio comes as its log.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from bayesmaze._core.ops import Array
from bayesmaze._engine.intervals import Columns, fieller, normal_level, p_value, wald
from bayesmaze._engine.widening import Rival, allow_for_skew, widened


class Summary(NamedTuple):
    columns: Columns
    method: str
    """Follows "95%"."""
    attrs: Mapping[str, Any] = {}


class Uncertainty(ABC):
    @abstractmethod
    def summary(self, values: Array, level: float) -> Summary: ...

    @abstractmethod
    def quotient(self, values: Array, pair: list[int], level: float) -> dict[str, Any]:
        """The row of one estimate over another."""

    @abstractmethod
    def minus(self, other: Self) -> "Uncertainty":
        """Of these estimates less others from the same fit."""

    def of_ratios(self, of_logs: Columns, level: float) -> Columns:
        """From a summary of log ratios to one of ratios; the SE goes by the delta method."""
        with np.errstate(over="ignore"):
            ratios = {name: np.exp(of_logs[name]) for name in ("estimate", "lower", "upper")}
        return of_logs | ratios | {"se": of_logs["se"] * ratios["estimate"]}

    def remarks(self, ratio: bool, proportion: bool) -> list[str]:
        """Clauses that follow the method."""
        return []


@dataclass(frozen=True, eq=False)
class Wald(Uncertainty):
    influence: Array
    """Independent parts of the error, (parts, estimates). A column of NaN is undetermined."""
    freedom: int | None = None
    method: str = "Wald intervals"
    links: tuple[Array, Array] | None = None
    """With their covariance, if the first three estimates are NIE1, NIE2 and NIE, their
    products."""
    rivals: tuple[Rival, ...] = ()
    doubted: str = "the values of η"
    """What the rivals differ in."""

    @property
    def se(self) -> Array:
        return np.linalg.norm(self.influence, axis=0)

    def summary(self, values: Array, level: float) -> Summary:
        # The widenings are stated for normal errors, so they get the level that has t's quantile.
        level, skewed, method = normal_level(level, self.freedom), list[str](), self.method
        columns = wald(values, self.se, level)
        if self.links:
            columns, skewed = allow_for_skew(columns, *self.links, level)
        if skewed:
            method += f", widened for skew in {' and '.join(skewed)}"
        if self.rivals:
            columns = widened(columns, self.rivals, level)
            method += f", widened over {self.doubted} that the data allow"
        if self.freedom:
            z = np.fmin(-ndtri(columns["p_value"] / 2), np.abs(values) / (columns["se"] + 1e-300))
            columns["p_value"] = p_value(z, 0 * columns["se"] + 1, self.freedom)
        return Summary(columns, method, {"widened": bool(self.rivals), "skewed": tuple(skewed)})

    def quotient(self, values: Array, pair: list[int], level: float) -> dict[str, Any]:
        parts = self.influence[:, pair]
        return fieller(values[pair], parts.T @ parts, normal_level(level, self.freedom))

    def minus(self, other: Self) -> "Wald":
        return Wald(self.influence - other.influence, self.freedom)

    def remarks(self, ratio: bool, proportion: bool) -> list[str]:
        whose = "Fieller's, not widened," if self.rivals else "Fieller's"
        return [f"{whose} for the proportion"] if proportion else []


@dataclass(frozen=True, eq=False)
class Rubin(Uncertainty):
    """Over imputed tables, with Barnard and Rubin's degrees of freedom."""

    values: Array
    """(tables, estimates)."""
    within: Sequence[Wald]
    freedom: int
    """With complete data."""
    allows_for_skew: bool = False

    def summary(self, values: Array, level: float) -> Summary:
        # Sorting first frees even the last digit from the tables' order.
        tables, complete = len(self.values), self.freedom
        between = (1 + 1 / tables) * np.sort(self.values, axis=0).var(0, ddof=1)
        total = np.sort([one.se**2 for one in self.within], axis=0).mean(0) + between
        missing = np.divide(between, total, out=np.zeros_like(total), where=total != 0)
        observed_df = complete * (complete + 1) / (complete + 3) * (1 - missing)
        df = 1 / (missing**2 / (tables - 1) + 1 / observed_df)
        fmi = missing + (1 - missing) * 2 / (df + 3)
        columns = wald(values, np.sqrt(total), level, df) | {"df": df, "fmi": fmi}
        method = f"intervals by Rubin's rules over {tables} imputed tables"
        attrs: dict[str, Any] = {"imputations": tables}
        if self.allows_for_skew and (links := [one.links for one in self.within if one.links]):
            each, covariances = map(np.array, zip(*links, strict=True))
            spread = covariances.mean(0) + (1 + 1 / tables) * np.cov(each.T)
            columns, skewed = allow_for_skew(columns, each.mean(0), spread, level)
            method += f", widened for skew in {' and '.join(skewed)}" if skewed else ""
            attrs["skewed"] = tuple(skewed)
        rivals = [
            Rival(deviance, rival + values - own, np.sqrt(se**2 + between))
            for own, one in zip(self.values, self.within, strict=True)
            for deviance, rival, se in one.rivals
        ]
        if rivals:
            doubted = next(one.doubted for one in self.within if one.rivals)
            columns, attrs["widened"] = widened(columns, rivals, level), True
            method += f", widened over {doubted} that the data allow"
        return Summary(columns, method, attrs)

    def quotient(self, values: Array, pair: list[int], level: float) -> dict[str, Any]:
        parts = np.vstack([one.influence[:, pair] for one in self.within])
        between = (len(self.values) + 1) * np.cov(self.values[:, pair].T)
        freedom = self.summary(values, level).columns["df"][pair].min()
        covariance = (parts.T @ parts + between) / len(self.values)
        return fieller(values[pair], covariance, normal_level(level, freedom))

    def minus(self, other: Self) -> "Rubin":
        within = list(map(Wald.minus, self.within, other.within))
        return Rubin(self.values - other.values, within, self.freedom)


@dataclass(frozen=True, eq=False)
class Resamples(Uncertainty):
    draws: Array
    """(resamples, estimates)."""
    method: str

    def summary(self, values: Array, level: float) -> Summary:
        # The (B + 1)p-th order statistic, which does not pull the limits inward when B is small.
        draws, tails = self.draws, [(1 - level) / 2, (1 + level) / 2]
        lower, upper = np.quantile(draws, tails, axis=0, method="weibull")
        beyond_zero = np.minimum((draws <= 0).sum(0), (draws >= 0).sum(0))
        p = np.minimum(2 * (beyond_zero + 1) / (len(draws) + 1), 1)
        columns = {"estimate": values, "se": draws.std(0, ddof=1), "lower": lower, "upper": upper}
        return Summary(columns | {"p_value": np.where(np.isnan(lower), np.nan, p)}, self.method)

    def quotient(self, values: Array, pair: list[int], level: float) -> dict[str, Any]:
        shares = replace(self, draws=np.divide(*self.draws.T[pair]))
        return shares.summary(np.divide(*values[pair]), level).columns

    def minus(self, other: Self) -> "Resamples":
        return replace(self, draws=self.draws - other.draws)


@dataclass(frozen=True, eq=False)
class Samples(Uncertainty):
    """From a posterior."""

    draws: Array
    """(chain, draw, estimates)."""
    mixing: Callable[[Array], Sequence[float]] | None = None
    """Gives R-hat and ESS for one estimate's chains. Independent draws have none."""
    undetermined: Array | None = None
    """The estimates that the data say nothing of, whose draws stay where they started."""

    @property
    def flat(self) -> Array:
        return self.draws.reshape(-1, self.draws.shape[-1])

    def summary(self, values: Array, level: float, null: float = 0.0) -> Summary:
        flat, method = self.flat, "equal-tailed credible intervals, with posterior means and SDs"
        lower, upper = np.quantile(flat, [(1 - level) / 2, (1 + level) / 2], axis=0)
        each = np.moveaxis(self.draws, -1, 0)
        mixed = [self.mixing(one)[:2] if self.mixing else (np.nan, len(flat)) for one in each]
        r_hat, ess = np.transpose(mixed)
        columns = {
            "se": flat.std(0, ddof=1),
            "lower": lower,
            "upper": upper,
            "prob_positive": (flat > null).mean(0),
            "ess": ess,
            "r_hat": r_hat,
        }
        if self.undetermined is not None:
            columns = {k: np.where(self.undetermined, np.nan, v) for k, v in columns.items()}
        columns = {"estimate": flat.mean(0)} | columns
        if self.mixing:
            return Summary(columns, method)
        return Summary(columns, f"{method}, by Bayesian bootstrap", {"independent_draws": True})

    def of_ratios(self, of_logs: Columns, level: float) -> Columns:
        ratios = replace(self, draws=np.exp(self.draws))
        return ratios.summary(of_logs["estimate"], level, null=1).columns

    def quotient(self, values: Array, pair: list[int], level: float) -> dict[str, Any]:
        # A quotient has no mean or SD when its denominator can be near 0.
        shares = self.draws[..., pair[:1]] / self.draws[..., pair[1:]]
        low, median, high = np.quantile(shares, [0.1587, 0.5, 0.8413])
        columns = Samples(shares, self.mixing).summary(values, level).columns
        return columns | {"estimate": median, "se": (high - low) / 2}

    def minus(self, other: Self) -> "Samples":
        return replace(self, draws=self.draws - other.draws)

    def remarks(self, ratio: bool, proportion: bool) -> list[str]:
        said = {
            "prob_positive is the chance of a ratio above 1": ratio,
            "the proportion has a median and a quantile-based SD": proportion,
        }
        return [words for words, applies in said.items() if applies]
