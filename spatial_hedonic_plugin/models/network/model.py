"""The exported function that fits the network model to one sample."""

from __future__ import annotations

from collections.abc import Sequence

from ...data.sample import Sample
from ...network.networks import Networks
from ...progress import Progress, silent
from ..recipe import recorded
from ..result import Result
from .candidates import Ranges
from .fitting import NetworkModel
from .published import fit_with_suitable_residuals


@recorded
def fit_network_model(
    sample: Sample,
    networks: Networks,
    *,
    ranges: Ranges | None = None,
    range_criterion: str = "ml",
    choose: str = "bic",
    varying: Sequence[str] = (),
    smooth: Sequence[str] = (),
    groups: Sequence[str] = (),
    residuals: str = "automatic",
    placebos: int | None = None,
    local_detail: bool = False,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Fit the hierarchical transport network model (Murakami & Seya 2022, eq. 9), and the simpler models within it.

    The candidates are LM (the predictors alone), SM (with a spatial effect), and SM with subsets of the networks.

    Parameters
    ----------
    sample : Sample
        The prices, predictors and places, from `make_sample`.
    networks : Networks
        The stations of each network, from `build_networks`.
    ranges : mapping of str to float, optional
        Fixed ranges by network name, in metres at the network's largest station. The other ranges are estimated.
    range_criterion : {"ml", "restricted"}, default "ml"
        The likelihood that the ranges maximise: the full one (ML), or the restricted one (REML) as in the paper.
    choose : {"bic", "full"}, default "bic"
        The model that the result describes: the one that the data support, or the one with all networks. Support is
        the lowest BIC with independent residuals, and a test of each network with correlated ones.
    varying : sequence of str, default ()
        Fields whose coefficients vary over space, in every model but LM.
    smooth : sequence of str, default ()
        Fields whose effects are smooth curves rather than straight lines, in every model but LM.
    groups : sequence of str, default ()
        Fields whose values each get a random intercept, in every model but LM. They must be among the `labels` of
        `make_sample`.
    residuals : {"automatic", "independent", "correlated"}, default "automatic"
        "independent" is the model as published. "correlated" lets neighbours share their residuals, allows for odd
        prices and for how built-up a place is, and puts the published model's answer in ``details["published"]``.
        "automatic" is "correlated" if the published model's residuals show correlation, and "independent" if not.
    placebos : int, optional
        How many made-up systems to compare each network with, for the statistic ``placebo_p[name]``. By default 99
        with correlated residuals, and none with independent ones.
    local_detail : bool, default False
        Whether to add kriging of the residuals, which predicts from the nearest sales what the model misses.
    eigenvectors : int, default 200
        The largest number of Moran eigenvectors in the spatial effect.
    range_rule : {"automatic", "longest_link"}, default "automatic"
        How the range of the eigenvectors' kernel is chosen; see `moran_eigenvectors`.
    kernel_range : float, optional
        The range of that kernel in metres, in place of `range_rule`.
    seed : int, default 0
        The seed of the random choices in approximate eigenvectors, in the placebos and in `local_detail`.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop.

    Returns
    -------
    Result
        The chosen model, with all candidates in `fits` and each station's effect in ``tables["stations"]``.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=300)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", log_predictors=["floor_area"])
    >>> networks = sh.build_networks(city.stations, city.station_coordinates)
    >>> result = sh.fit_network_model(sample, networks, ranges={"all": 1000.0}, choose="full", eigenvectors=20)
    >>> [fit.name for fit in result.fits]
    ['LM', 'SM', 'SM+all']
    >>> result.statistics["range[all]"]
    1000.0
    """
    model = NetworkModel.from_arguments(locals())
    [result] = fit_with_suitable_residuals(model, lambda variant, share: [variant.fit(sample, share)], progress)
    return result
