"""Read the relay study that a site file names."""

from faultlocus.algorithms.protection.scenarios import scenario_grids
from faultlocus.algorithms.protection.task import Task
from faultlocus.errors import InputError
from faultlocus.grid.metering import MeteredNetwork
from faultlocus.grid.relay_study import Study, load_study
from faultlocus.grid.site import Site


def study_of(site: Site, grid: MeteredNetwork | None) -> Study:
    """Checked against the site's network. That needs no optimisation, so the service can do it at its start."""
    assert site.relay_study is not None
    study = load_study(site.relay_study)
    if grid is None or study.network != (site.network and site.network.resolve()):
        raise InputError(f"{site.relay_study}: network: must name the model of site {site.name}, which needs one")
    try:
        scenario_grids(study, grid)
        Task.of(study, grid.network)
    except InputError as error:
        raise InputError(f"{site.relay_study}: {error}") from None
    return study
