"""`bayesmaze simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import bayesmaze as bmz
from bayesmaze._cli.flags import MODEL, OUTPUT, assignments, flag
from bayesmaze._cli.options import FalseZeroFlags, ModelFlags, Spec
from bayesmaze._core.errors import InputError
from bayesmaze._families.outcomes import OUTCOMES
from bayesmaze._io.write import check_outputs, write_csv

_ALWAYS_LISTS = ("beta_z", "psi")
AmountFlags: Any = ModelFlags.only("amount")


class SimulateFlags(AmountFlags, FalseZeroFlags):
    outcome_family: str | None = flag(MODEL, "NAME", f"{', '.join(OUTCOMES)}. Default: the first.")
    family: str | None = flag(MODEL, "NAME", "lognormal, poisson or negbin.")
    n: int | None = flag(MODEL, "N", "The number of rows.", name=("--n", "-n"))
    params: dict[str, Any] | None = flag(
        MODEL,
        "NAME=NUMBERS",
        "As in delta=1, gamma=-1,0.5 or alpha=[[1,0]]. Repeatable.",
        assignments,
    )
    per: float | None = flag(MODEL, "DEPTH", "Multiplies the mediator's means.")
    censor: float | None = flag(MODEL, "TIME", "Where survival times are cut.")
    seed: int | None = flag(MODEL, "N", "Default: 0.")
    output: Path | None = flag(OUTPUT, "FILE.csv", "Default: standard output.")


def simulate(*, spec: Spec = None, options: SimulateFlags | None = None) -> None:
    """Draw a table from the model, with columns X, M, Y, M_true and any Z1, Z2, ..."""
    options = (options or SimulateFlags()).with_spec(spec)
    if options.params is None:
        raise InputError("Give the parameters, with --param or as [params] in a --spec file.")
    params = {
        name: [value] if name in _ALWAYS_LISTS and not isinstance(value, list) else value
        for name, value in options.params.items()
    }
    # Here η is a parameter like any other, and a mechanism with no η sets the scenario's aside.
    if options.eta is not None:
        params["eta"] = options.eta
    elif options.detection_limit is not None:
        params.pop("eta", None)
    arguments = replace(options, params=params).required("family", "params", "n")
    arguments |= options.mechanism() | options.given("outcome_family", "amount", "per", "censor")
    check_outputs([options.output], [spec])
    write_csv(bmz.simulate(**arguments, seed=options.seed or 0), options.output)
