"""Designs that measure false zeros, by a second look at the mediator."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

from bayesmaze._core.errors import InputError
from bayesmaze._core.options import as_list


@dataclass(frozen=True, init=False)
class SecondLook:
    name: ClassVar[str]
    shows_bends: ClassVar[bool] = True
    """Whether the outcome may have a spline in the mediator."""

    records: tuple[Hashable, ...]
    per: tuple[Hashable, ...]

    def __init__(self, records: Any, per: Any = None) -> None:
        for field, given in {"records": records, "per": per}.items():
            object.__setattr__(self, field, () if given is None else tuple(as_list(given)))
        kind = type(self).__name__
        if not self.records:
            raise InputError(f"{kind} needs the name of a further record of the mediator.")
        if self.per and len(self.per) != len(self.records):
            raise InputError(
                f"{kind} needs one per column for each further record; got {len(self.per)} for "
                f"{len(self.records)}. The first record's is the fit's own per=."
            )

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """All that it reads, beside the mediator's own."""
        return self.records + self.per


class Repeats(SecondLook):
    """Records from other occasions, such as further days of diet recall. The mediator is then each
    row's usual level: its long-run mean, and its long-run chance of a positive record.

    Parameters
    ----------
    records
        The columns beside `mediator`, which is the first record. They may have missing values.
    per
        A column of depths for each of them. By default all records share the fit's `per`.
    """

    name = "repeats"
    shows_bends = False


class Replicates(SecondLook):
    """Further measurements of the same specimen. Each may miss a positive value, and those that
    find it agree on its size.

    Parameters
    ----------
    records, per
        As for `Repeats`.
    """

    name = "replicates"


class Validated(SecondLook):
    """A better measurement, made on some of the rows and taken as the truth.

    Parameters
    ----------
    records
        Its column, which is missing in the other rows.
    per
        The column of its own depths. By default it shares the fit's `per`.
    """

    name = "validated"

    def __init__(self, records: Any, per: Any = None) -> None:
        super().__init__(records, per)
        if len(self.records) > 1:
            raise InputError(
                f"Validated takes one column, the better measurement; got {records!r}."
            )


SECOND_LOOKS: dict[str, type[SecondLook]] = {
    kind.name: kind for kind in (Repeats, Replicates, Validated)
}
