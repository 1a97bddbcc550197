"""What effects that were pooled over imputed tables say about themselves."""

from collections.abc import Sequence

import pandas as pd

from bayesmaze._display.grids import answer_sentence, effect_blocks
from bayesmaze._display.page import GAP, Block, Paragraph, Section, bullets, filled


def columns(table: pd.DataFrame) -> tuple[object, object, object]:
    return table.attrs["caption"].exposure, table.attrs["mediator"], table.attrs["outcome"]


def sections(tables: Sequence[pd.DataFrame]) -> list[Section]:
    """From a table for each contrast."""
    attrs = max((table.attrs for table in tables), key=len)  # a blank table has fewer
    whose = "the robust estimator" if attrs.get("estimator") == "robust" else "the likelihood"
    key = (
        f"The effects are by {whose}, pooled over the fits. FMI is the fraction of an effect's "
        "information that is missing, and df the degrees of freedom of its t interval. For the "
        "data, the model and its checks, see any one of the fits."
    )
    effects = [block for table in tables for block in (*effect_blocks(table), GAP)]
    contents: dict[str, Sequence[Block]] = {
        "Answer": [answer_sentence(tables, attrs.get("mediator", "the mediator"))],
        "Warnings": bullets(text for table in tables for text in table.attrs["warnings"]),
        "Pooled effects": [*effects, Paragraph(key)],
    }
    return filled(contents.items())
