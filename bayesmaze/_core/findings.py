"""The one record of something that a reader should know."""

from collections.abc import Iterable
from typing import Any, Literal, Self

type Severity = Literal["warning", "note"]
"""A warning puts numbers in doubt, and is raised. A note is ordinary: it is only kept and shown."""


class Finding(str):
    """A text that gives a cause and a next step, with a code that stays if the text is reworded."""

    code: str
    severity: Severity

    def __new__(cls, code: str, text: str, severity: Severity = "warning") -> Self:
        finding = super().__new__(cls, text)
        finding.code, finding.severity = code, severity
        return finding

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self), self.severity


def note(code: str, text: str) -> Finding:
    return Finding(code, text, "note")


def warnings_among(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.severity == "warning"]


def as_notes(findings: Iterable[Finding]) -> list[Finding]:
    return [note(finding.code, finding) for finding in findings]
