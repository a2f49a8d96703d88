"""The network model's regressors as fields, for given ranges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..groups.sample import for_every_row, input_parameter, read_sites
from ..groups.stations import check_networks, ranges_parameter, read_networks, read_ranges, station_parameters
from ..tool import Tool
from .stationnetwork import eigenvector_fields_parameter

if TYPE_CHECKING:
    from spatial_hedonic_plugin.models.result import Legend
    from spatial_hedonic_plugin.network.networks import Networks

    from ..run import Run


class Spillover(Tool):
    title = tr("Station spillover")
    purpose = tr("Adds each site's nearest station, distance and spillover weight as fields.")
    section = "prepare"
    keywords = tr("rail,transit,nearest station,distance decay,accessibility")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            input_parameter(tr("Sites")),
            *station_parameters(),
            ranges_parameter(
                tr("A network that you do not name gets the range at which the median site has a weight of 37%.")
            ),
            *p.advanced(eigenvector_fields_parameter()),
            p.layer_output(
                "OUTPUT",
                tr("Spillovers"),
                tr("Every site, with its nearest station, distance, weight and weighted eigenvectors in each network."),
            ),
        ]

    def check(self, run: Run) -> None:
        check_networks(run)
        read_ranges(run)

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.arrays import is_located
        from spatial_hedonic_plugin.network.spillover import spillover_table

        from ..outputs.styles import Look

        ranges = read_ranges(run)
        layer = read_sites(run)
        networks, _ = read_networks(run, run.step(tr("Building the network"), 0, 0.7))
        run.step(tr("Writing the layer"), 0.7, 1)
        used = is_located(layer.coordinates)
        eigenvectors = run.integer("EIGENVECTORS")
        columns, warnings = spillover_table(networks, layer.coordinates[used], ranges, eigenvectors)
        run.warn(*warnings)
        run.outputs.joined("OUTPUT", layer, for_every_row(columns, layer), Look(_legends(networks, eigenvectors)))
        return {}


def _legends(networks: Networks, eigenvectors: int) -> dict[str, Legend]:
    from spatial_hedonic_plugin.data.terms import field_names
    from spatial_hedonic_plugin.models.result import Legend

    legends = {}
    suffixes = field_names(network.name for network in networks)
    for network in networks:
        name = network.name
        suffix = suffixes[name]
        legends[f"nearest_{suffix}"] = Legend(tr("Nearest station ({network})", network=name))
        legends[f"distance_{suffix}"] = Legend(tr("Metres to the station ({network})", network=name), centre=None)
        legends[f"weight_{suffix}"] = Legend(
            tr("Spillover weight ({network})", network=name), centre=None, visible=True
        )
        for number in range(1, min(eigenvectors, len(network)) + 1):
            label = tr("Weighted eigenvector {number} ({network})", number=number, network=name)
            legends[f"wev_{number}_{suffix}"] = Legend(label)
    return legends
