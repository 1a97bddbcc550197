"""Many mediators, one at a time, with a false discovery rate over them all."""

from collections.abc import Hashable, Iterable
from contextlib import closing
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesmaze._core.errors import check_choice, warn
from bayesmaze._core.findings import Finding
from bayesmaze._core.options import takes
from bayesmaze._core.progress import progress
from bayesmaze._data.mediators import Mediators
from bayesmaze._em.candidates import OK
from bayesmaze._engine.adjust import METHODS, q_values
from bayesmaze._io.write import FilePath
from bayesmaze._screen.cautions import cautions
from bayesmaze._screen.checkpoint import resumed
from bayesmaze._screen.pair import EFFECT_COLUMNS, ROBUST_COLUMNS, Pair, Row
from bayesmaze._screen.paths import LINK_COLUMNS
from bayesmaze._screen.plan import Plan
from bayesmaze._screen.workers import check_workers, finished_rows
from bayesmaze._spec.estimand import At
from bayesmaze._spec.options import FitOptions, Scale

_LOST: Row = {"status": "Failed: its worker died each time, perhaps for lack of memory."}
_TYPES: dict[str, Any] = {
    "status": "str",
    "nobs": "Int64",
    "zero_share": float,
    "false_share": float,
    "family": "str",
    "components": "Int64",
    "p_value": float,
    "q_value": float,
    **dict.fromkeys(LINK_COLUMNS, float),
    "contrast_from": None,
    "contrast_to": None,
    **dict.fromkeys(EFFECT_COLUMNS, float),
}
_SECOND_OPINION: dict[str, Any] = {
    "false_zeros": "str",
    "recommended": "str",
    **dict.fromkeys(ROBUST_COLUMNS, float),
}


@takes(FitOptions)
def screen(
    data: Any,
    *,
    exposure: Hashable | Iterable[Hashable],
    mediators: Any,
    outcome: Hashable,
    estimator: str = "likelihood",
    sample_id: Hashable | list[Hashable] | None = None,
    unmatched: str = "raise",
    row_ids: Iterable[Any] | None = None,
    column_names: Iterable[Hashable] | None = None,
    contrast: Any = None,
    at: At = "mean",
    mediator_value: float = 0,
    level: float = 0.95,
    scale: Scale = "difference",
    adjust: str = "adaptive",
    workers: int | None = None,
    client: Any = None,
    checkpoint: FilePath | None = None,
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit and test each exposure with each mediator, and return a row for each pair.

    A mediator that cannot be analysed has its reason in `status`, and never stops the rest. A
    row's `warnings` are short codes, which `attrs["codes"]` explains. What concerns the whole
    screen is raised once, and kept in `attrs["warnings"]`.

    Parameters
    ----------
    exposure
        One column, or several.
    mediators
        Names of columns of `data`; or a separate table, matrix (sparse or not) or AnnData, with a
        row for each sample and a column for each mediator.
    estimator
        With "likelihood" each pair is fitted as by `fit`, and its row also holds the robust effects
        and the verdict. "robust" needs no likelihood, and is far faster.
    sample_id
        The column that matches the rows of `data` to separate mediators. A table without it is
        matched by its index. If they name it differently, [the data's, the mediators'].
    unmatched
        A sample in only one of the two is refused, or with "drop" left out and reported.
    row_ids, column_names
        For a matrix, its samples' IDs and its mediators' names.
    contrast
        (from, to), or a mapping from exposures to such pairs. Without one, an exposure with many
        levels has every two compared, and the strongest contrast reported.
    at, mediator_value, level, scale
        As for `Fit.effects`.
    adjust
        How `q_value` is found: "bh" (Benjamini-Hochberg), "by" (Benjamini-Yekutieli), or
        "adaptive": Benjamini-Hochberg with the paths that have neither link discounted.
    workers
        How many local processes to use. By default, one for each core.
    client
        A `dask.distributed.Client`, to use its cluster instead.
    checkpoint
        A file that receives each row as it finishes. The same call resumes from it.
    """
    check_choice("adjust", adjust, METHODS)
    check_workers(workers, client)
    source = Mediators.of(data, mediators, sample_id, row_ids, column_names, unmatched)
    source, codes = source.without(options.pop("missing_codes", None))
    plan = Plan.of(
        source.data,
        exposure,
        source.names,
        outcome,
        options,
        codes=codes,
        setting={"at": at, "mediator_value": mediator_value, "scale": scale},
        contrast=contrast,
        level=level,
        estimator=estimator,
    )
    tasks = dict(enumerate(product(plan.contrasts, range(len(source.names)))))
    with resumed(checkpoint, plan, source) as (rows, record, of_checkpoint):
        # Before the work, which one of them may well make the user stop.
        warn(findings := [*cautions(plan, source), *of_checkpoint])
        left = {number: task for number, task in tasks.items() if number not in rows}
        pairs = (Pair(i, x, source.names[j], source.column(j)) for i, (x, j) in left.items())
        finished = finished_rows(plan, pairs, len(left), workers, client)
        with progress("Screening", len(left)) as advance, closing(finished):
            for number, row in finished:
                if row is not None:  # a lost pair is not recorded, so that resuming tries it again
                    record(number, row)
                rows[number] = row or _LOST
                advance(1)
    return _table([rows[number] for number in tasks], plan, source.names, adjust, findings)


def _table(
    rows: list[Row], plan: Plan, mediators: list[Hashable], adjust: str, findings: list[Finding]
) -> pd.DataFrame:
    def columns(types: dict[str, Any]) -> dict[str, pd.Series]:
        return {
            name: pd.Series([row.get(name) for row in rows], dtype=kind)
            for name, kind in types.items()
        }

    frame = pd.DataFrame(
        {
            "exposure": [name for name in plan.contrasts for _ in mediators],
            "mediator": mediators * len(plan.contrasts),
            **columns(_TYPES),
            "scale": plan.setting["scale"],
            "level": float(plan.level),
            "warnings": [" | ".join(row.get("findings", ())) for row in rows],
            **columns(_SECOND_OPINION),
        }
    )
    tested = np.flatnonzero(frame["status"] == OK)
    links = [rows[i]["stronger_links"] for i in tested]
    frame.loc[tested, "q_value"] = q_values(frame["p_value"].to_numpy()[tested], links, adjust)
    frame.attrs = {
        "scale": plan.scale_name,
        "adjust": adjust,
        "estimator": plan.estimator,
        "warnings": tuple(findings),
        "codes": _explained(rows, frame),
    }
    return frame


def _explained(rows: list[Row], frame: pd.DataFrame) -> dict[str, str]:
    """Each code, in the words of the strongest pair that has it."""
    explained: dict[str, str] = {}
    for i in np.argsort(frame["p_value"].to_numpy(), kind="stable"):
        for code, text in rows[i].get("findings", {}).items():
            if code not in explained:
                explained[code] = f"As for {frame['mediator'].to_list()[i]!r}: {text}"
    return explained
