"""Sizes beyond which input is refused at once. Each is far above real use."""

ROWS = 20_000_000
FILE_COLUMNS = 100_000
FILE_CELLS = 100_000_000
FILE_BYTES = 2_000_000_000
"""These three bound a file that is read whole. The last also bounds what an archive expands to."""
LEVELS = 200
"""Levels of one categorical exposure or confounder."""
DESIGN_COLUMNS = 300
"""Exposure and confounder columns, after categories become dummies."""
COMPONENTS = 10
COUNT_LIMIT = 10_000
"""The false-zero limit under a count family, where every count up to it is summed."""
COUNT = 10**9
"""Of a mediator under a count family; beyond it, rounding swamps the log of a probability."""
MAGNITUDE = 1e100
"""Of any number in the data; squares of larger ones would overflow."""
