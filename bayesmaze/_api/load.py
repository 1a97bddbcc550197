"""Opens a saved result."""

from typing import TYPE_CHECKING

from bayesmaze._api.fit import Fit, as_fit
from bayesmaze._io.write import FilePath
from bayesmaze._store import netcdf

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior


def load(path: FilePath) -> "Fit | Posterior":
    """Read what `Fit.save` or `Posterior.save` wrote. Nothing in the file is run as code.

    Raises
    ------
    InputError
        If the file is damaged, is of another kind, or comes from a newer release.
    """
    fitted, sampled = netcdf.load(path)
    if fitted:
        return as_fit(fitted, sampled)
    from bayesmaze._api.posterior import as_posterior  # ArviZ is slow to import

    assert sampled
    return as_posterior(sampled)
