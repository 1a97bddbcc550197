"""The flags that name a second look at the mediator."""

from dataclasses import dataclass
from typing import Annotated, Any

from bayesmaze._cli.flags import FALSE_ZEROS, flag
from bayesmaze._cli.options import FalseZeroFlags
from bayesmaze._cli.spec import flag_name, repeatable
from bayesmaze._core.errors import InputError
from bayesmaze._families.second_looks import SECOND_LOOKS


@dataclass(frozen=True, kw_only=True)
class LookFlags(FalseZeroFlags):
    rivals = (*FalseZeroFlags.rivals, *((name,) for name in SECOND_LOOKS))

    repeats: Annotated[
        list[str] | None,
        repeatable(list),
        flag(FALSE_ZEROS, "COLUMN", "The mediator on another occasion. Repeatable."),
    ] = None
    replicates: Annotated[
        list[str] | None,
        repeatable(list),
        flag(FALSE_ZEROS, "COLUMN", "The same specimen, measured again. Repeatable."),
    ] = None
    validated: Annotated[
        str | None, flag(FALSE_ZEROS, "COLUMN", "A better measurement, on some of the rows.")
    ] = None
    record_per: Annotated[
        list[str] | None,
        repeatable(list),
        flag(FALSE_ZEROS, "COLUMN", "As --per, for each of those columns in turn."),
    ] = None

    def mechanism(self) -> dict[str, Any]:
        looks, assumed = self.given(*SECOND_LOOKS), super().mechanism()
        if not looks:
            if self.record_per:
                raise InputError("--record-per needs --repeats, --replicates or --validated.")
            return assumed
        others = self.given("limit", "eta", "detection_limit", "false_zeros") if assumed else {}
        if len(named := [*looks, *others]) > 1:
            flags = " and ".join(map(flag_name, named[:2])).replace("--false", "--no-false")
            raise InputError(f"{flags} exclude each other. Give one.")
        [(name, records)] = looks.items()
        return {"false_zeros": SECOND_LOOKS[name](records, self.record_per)}
