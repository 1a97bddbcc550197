"""The tables that results are handed over in."""

from collections.abc import Iterable
from html import escape
from typing import Any, Self

import pandas as pd

from bayesmaze._core.findings import Finding
from bayesmaze._core.text import show_value, shown
from bayesmaze._spec.estimand import Estimand, scale_name
from bayesmaze._spec.study import Study

PROPORTION = "proportion"
"""The row of NIE/TE, when it is asked for."""


class Caption(str):
    """What a table's numbers are. It keeps its parts, so that a display can say it another way."""

    exposure: str
    start: str
    end: str
    setting: str
    scale: str
    notes: tuple[str, ...]
    """Whole sentences."""

    def __new__(
        cls,
        exposure: str,
        start: str,
        end: str,
        setting: str,
        scale: str,
        notes: tuple[str, ...] = (),
    ) -> Self:
        subject = _subject(exposure, start, end, setting)
        caption = super().__new__(cls, " ".join([f"{subject}. Scale: {scale}.", *notes]))
        vars(caption).update(
            exposure=exposure, start=start, end=end, setting=setting, scale=scale, notes=notes
        )
        return caption

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(vars(self).values())

    @staticmethod
    def of(study: Study, estimand: Estimand, *notes: str) -> "Caption":
        start, end = map(show_value, estimand.contrast)
        exposure, scale = str(study.table.roles.exposure), scale_name(study, estimand.scale)
        return Caption(exposure, start, end, estimand.setting(), scale, notes)

    def but(self, **changes: Any) -> "Caption":
        return Caption(**vars(self) | changes)

    @property
    def subject(self) -> str:
        """With no scale and no notes."""
        return _subject(self.exposure, self.start, self.end, self.setting)


def _subject(exposure: str, start: str, end: str, setting: str) -> str:
    move = f"Effects of moving {exposure} from {start} to {end}"
    return f"{move}, {setting}" if setting else move


class Captioned(pd.DataFrame):
    """A DataFrame that says above itself what its numbers are. What is computed from it is plain,
    since the caption might no longer be true."""

    def copy(self, deep: bool = True) -> "Captioned":
        return self._alike(super().copy(deep))

    def round(self, *args: Any, **kwargs: Any) -> "Captioned":
        return self._alike(super().round(*args, **kwargs))

    def head(self, n: int = 5) -> "Captioned":
        return self._alike(super().head(n))

    def _alike(self, frame: pd.DataFrame) -> "Captioned":
        return Captioned(frame).__finalize__(self)

    def __repr__(self) -> str:
        lines = [shown(line) for line in self._caption()]
        with pd.option_context("display.float_format", _digits, "display.max_columns", None):
            return "\n".join([*lines[:1], repr(self._shown()), *lines[1:]])

    def _repr_html_(self) -> str:
        lines = [
            f'<p class="tex2jax_ignore mathjax_ignore">{escape(x)}</p>' for x in self._caption()
        ]
        return "".join([*lines[:1], self._shown().to_html(float_format=_digits), *lines[1:]])

    def _shown(self) -> pd.DataFrame:
        """Independent draws have no use for a chain's diagnostics."""
        unmixed = self.attrs.get("independent_draws") and {"ess", "r_hat"} <= set(self.columns)
        return pd.DataFrame(self).drop(columns=["ess", "r_hat"] if unmixed else [])

    def _caption(self) -> list[str]:
        caption = [self.attrs["caption"]] if "caption" in self.attrs else []
        return caption + [f"Warning: {warning}" for warning in self.attrs.get("warnings", ())]


def _digits(value: float) -> str:
    return f"{value:.4g}"


def captioned(
    frame: Any,
    study: Study,
    estimand: Estimand,
    notes: Iterable[str],
    warnings: Iterable[Finding],
    **attrs: Any,
) -> pd.DataFrame:
    """Any table about an estimand, with what a reader or a program needs to know of it."""
    table, caption = Captioned(frame), Caption.of(study, estimand, *notes)
    table.attrs = {
        "caption": caption,
        "contrast": estimand.contrast,
        "mediator_value": estimand.mediator_value,
        "scale": caption.scale,
        "ratio": estimand.scale == "ratio",
        "level": estimand.level,
        "warnings": tuple(dict.fromkeys(warnings)),
        **attrs,
    }
    return table
