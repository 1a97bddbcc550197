"""`bayesmaze simulate`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayesmaze as bmz
from bayesmaze._cli.flags import MODEL, OUTPUT, flag, number, whole
from bayesmaze._cli.options import FalseZeroFlags, Spec, declared_flags
from bayesmaze._cli.spec import assignments, repeatable
from bayesmaze._core.errors import InputError
from bayesmaze._families.outcomes import OUTCOMES
from bayesmaze._io.write import check_outputs, write_csv

_ALWAYS_LISTS = ("beta_z", "psi")
AmountFlags: Any = declared_flags(["amount"])


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class SimulateFlags(AmountFlags, FalseZeroFlags):
    outcome_family: Annotated[
        str | None, flag(MODEL, "NAME", f"{', '.join(OUTCOMES)}. Default: the first.")
    ] = None
    family: Annotated[str | None, flag(MODEL, "NAME", "lognormal, poisson or negbin.")] = None
    n: Annotated[int | None, whole(MODEL, "N", "The number of rows.", name=("--n", "-n"))] = None
    params: Annotated[
        dict[str, Any] | None,
        repeatable(assignments),
        flag(MODEL, "NAME=NUMBERS", "As in delta=1, gamma=-1,0.5 or alpha=[[1,0]]. Repeatable."),
        Parameter(name="--param"),
    ] = None
    per: Annotated[float | None, number(MODEL, "DEPTH", "Multiplies the mediator's means.")] = None
    censor: Annotated[float | None, number(MODEL, "TIME", "Where survival times are cut.")] = None
    seed: Annotated[int | None, whole(MODEL, "N", "Default: 0.")] = None
    output: Annotated[Path | None, flag(OUTPUT, "FILE.csv", "Default: standard output.")] = None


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
