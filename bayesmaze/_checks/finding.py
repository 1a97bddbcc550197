"""What the checks share."""

FEW_ROWS = 10
"""In a component; or of the rarer kind, among zeros and positives or among events."""
MATERIAL_SHARE = 0.01
"""Of the zeros: fewer false ones than this cannot matter."""


class Remark(str):
    """A finding that is ordinary, or needs no action: it is kept and shown, but not raised."""
