"""Opens a saved result."""

from typing import TYPE_CHECKING

from bayesmaze._analysis.joint import JointAnalysis
from bayesmaze._api.fit import Fit, as_fit
from bayesmaze._api.joint import Joint
from bayesmaze._io.write import FilePath
from bayesmaze._store import netcdf

if TYPE_CHECKING:
    from bayesmaze._api.posterior import Posterior


def load(path: FilePath) -> "Fit | Posterior | Joint":
    """Read what the `save` of a result wrote. Nothing in the file is run as code.

    Raises
    ------
    InputError
        If the file is damaged, is of another kind, or comes from a newer release.
    """
    if isinstance(restored := netcdf.load(path), JointAnalysis):
        return Joint(restored)
    fitted, sampled = restored
    if fitted:
        return as_fit(fitted, sampled)
    from bayesmaze._api.posterior import as_posterior  # ArviZ is slow to import

    assert sampled
    return as_posterior(sampled)
