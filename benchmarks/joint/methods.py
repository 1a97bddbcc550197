"""Each method's answer for one community: which taxa it finds at 5%, and its global p-value."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayesmaze as bmz
from benchmarks.joint.communities import Community, Design

type Answer = dict[str, Any]

FDR = 0.05
_LDM = """
reads <- as.matrix(read.csv("reads.csv")); samples <- read.csv("samples.csv")
fit <- LDM::ldm(reads | z ~ x + y, data = samples, test.mediation = TRUE, fdr.nominal = 0.05,
                seed = 1, n.cores = 1, verbose = FALSE)
writeLines(c(format(fit$med.p.global.omni), fit$med.detected.otu.omni), "answer.txt")
"""


def roles(design: Design) -> dict[str, Any]:
    family = "binomial" if design.outcome == "binary" else "gaussian"
    return {"exposure": "x", "outcome": "y", "confounders": ["z"], "outcome_family": family}


def joint(design: Design, community: Community) -> Answer:
    options = roles(design) | {
        "compositional": True,
        "at": "average",
        "reference": community.reference,
    }
    result = bmz.joint(community.samples, mediators=community.reads, **options)
    two_part, log = (result.mediators[["q_value", "q_value_log"]] <= FDR).to_numpy().T
    nie = result.effects().loc["NIE"]
    return {
        "found": two_part | log,
        "two-part": two_part,
        "log": log,
        "p": result.p_value,
        "covered": bool(nie.lower <= community.nie <= nie.upper),
        "nie": [nie.estimate, community.nie],
        "warnings": [warning.code for warning in result.warnings],
    }


def screen(design: Design, community: Community, **options: Any) -> Answer:
    options |= roles(design) | ({} if design.proportions else {"per": "depth"})
    table = bmz.screen(community.samples, mediators=community.reads, workers=1, **options)
    return {"found": (table["q_value"] <= FDR).to_numpy(), "p": table["q_value"].min()}


def ldm_med(design: Design, community: Community) -> Answer:
    """Needs R, with its package LDM."""
    with tempfile.TemporaryDirectory() as folder:
        community.reads.to_csv(Path(folder, "reads.csv"), index=False)
        community.samples.to_csv(Path(folder, "samples.csv"), index=False)
        subprocess.run(["Rscript", "-e", _LDM], cwd=folder, check=True, capture_output=True)
        p, *found = Path(folder, "answer.txt").read_text().split()
    return {"found": np.isin(community.reads.columns, found), "p": float(p)}


METHODS = {
    "joint": joint,
    "robust screen": partial(screen, estimator="robust"),
    "likelihood screen": screen,
    "LDM-med": ldm_med,
}
