"""The hierarchical transport network model (Murakami & Seya 2022)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.network.defaults import ALL
from spatial_hedonic_plugin.progress import Progress, part

from .. import parameters as p
from ..checks import rehearse, unread
from ..fit import FitTool
from ..groups.eigenvectors import check_eigenvectors, eigenvector_options, eigenvector_parameters
from ..groups.stations import (
    check_networks,
    network_names,
    ranges_parameter,
    read_networks,
    read_ranges,
    station_parameters,
)
from ..groups.structure import check_structure, structure_options, structure_parameters

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Sample, Samples
    from spatial_hedonic_plugin.models.result import Legend
    from spatial_hedonic_plugin.models.study import Study

    from ..run import Run


class NetworkModel(FitTool):
    title = tr("Transport network model")
    purpose = tr("Measures what stations add to prices, and over what distance.")
    keywords = tr("rail,station,transit,spillover,land value,accessibility")
    labels = ("GROUPS",)

    def model_parameters(self) -> Iterable[p.Parameter]:
        yield from station_parameters()
        yield from p.advanced(
            ranges_parameter(tr("A range that you do not give is estimated.")), *_estimation_parameters()
        )
        yield from p.advanced(*structure_parameters("automatic"), *eigenvector_parameters())
        yield p.layer_output(
            "STATION_EFFECTS",
            tr("Station effects"),
            tr("A point for each station of each network, with its effect, standard error and range."),
            p.POINTS,
            optional=True,
            ticked=True,
        )

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield from super().headlines()
        yield QgsProcessingOutputNumber("NETWORK_COUNT", tr("Networks in the chosen model"))
        yield QgsProcessingOutputNumber("NETWORK_EFFECT", tr("Mean effect of the first of them"))
        yield QgsProcessingOutputNumber("NETWORK_RANGE", tr("Range of the first of them (metres)"))

    def check_model(self, run: Run, sample: Sample) -> None:
        from spatial_hedonic_plugin.data.sample import Samples
        from spatial_hedonic_plugin.models.network.years import fit_network_models

        check_networks(run)
        check_structure(run, sample)
        check_eigenvectors(run)
        networks = [unread(has_rows=True, name=name) for name in network_names(run)]
        samples = unread() if run.given("SPLIT_BY") or run.given("OTHER_TARGETS") else Samples((sample,), unread())
        rehearse(fit_network_models, samples, networks, **_options(run))

    def fit(self, run: Run, samples: Samples, progress: Progress) -> Study:
        from spatial_hedonic_plugin.models.network.years import fit_network_models

        networks, _ = read_networks(run, part(progress, 0, 0.1))
        return fit_network_models(samples, networks, progress=part(progress, 0.1, 1), **_options(run))

    def finish(self, run: Run, study: Study) -> Mapping[str, Any]:
        if run.outputs.wants("STATION_EFFECTS"):
            _write_stations(run, study)
        chosen = study.main.chosen
        networks = list(chosen.details.get("networks", ()))
        return {
            "NETWORK_COUNT": len(networks),
            "NETWORK_EFFECT": chosen.coefficients[f"network[{networks[0]}]"]["estimate"] if networks else None,
            "NETWORK_RANGE": chosen.statistics[f"range[{networks[0]}]"] if networks else None,
        }


def _options(run: Run) -> dict[str, Any]:
    return {
        "ranges": read_ranges(run),
        "smooth_ranges": run.flag("SMOOTH_RANGES"),
        "range_criterion": run.choice("RANGE_CRITERION", ("ml", "restricted")),
        "choose": run.choice("CHOOSE", ("bic", "full")),
        "placebos": run.integer("PLACEBOS") if run.given("PLACEBOS") else None,
        **structure_options(run),
        **eigenvector_options(run),
    }


def _estimation_parameters() -> list[p.Parameter]:
    return [
        p.flag(
            "SMOOTH_RANGES",
            tr("Smooth the ranges over the years"),
            tr("With one fit for each year: smooths the yearly ranges and fits again, as the paper does."),
            False,
        ),
        p.choice(
            "RANGE_CRITERION",
            tr("Estimate the ranges by"),
            tr("The published criterion tends to give ranges that are too short."),
            [tr("Maximum likelihood"), tr("Restricted likelihood (as published)")],
        ),
        p.choice(
            "CHOOSE",
            tr("Model to write out"),
            tr(
                "All models are fitted and compared. This one gives the fields, surfaces and station effects. With "
                "correlated residuals a test decides which networks stay, and with independent ones BIC does."
            ),
            [tr("The one that the data support"), tr("The full model")],
        ),
        p.integer(
            "PLACEBOS",
            tr("Made-up networks to compare with"),
            tr(
                "The placebo check moves each network to other built-up places this many times, and shows where the "
                "real one falls among them. If empty: 99 with correlated residuals, and none with independent ones."
            ),
        ),
    ]


def _write_stations(run: Run, study: Study) -> None:
    from ..outputs.panel import Level
    from ..outputs.styles import Look

    table = study.table("stations")
    group = study.main.sample.group
    only = None if group is None else ("group", group)
    look = Look(_station_legends(), only=only, small=("network", ALL), level=Level.STATIONS)
    run.outputs.points("STATION_EFFECTS", table.drop(columns=["member", "x", "y"]), table[["x", "y"]].to_numpy(), look)


def _station_legends() -> dict[str, Legend]:
    from spatial_hedonic_plugin.models.result import Legend

    return {
        "group": Legend(tr("Group")),
        "network": Legend(tr("Network")),
        "station": Legend(tr("Station")),
        "sites": Legend(tr("Sites nearest to the station"), centre=None),
        "effect": Legend(tr("Effect at the station"), visible=True),
        "se_effect": Legend(tr("Standard error of the effect"), centre=None),
        "percent": Legend(tr("Effect on the price (%)")),
        "dependence": Legend(tr("Part shared along the network")),
        "own": Legend(tr("The station's own part")),
        "range": Legend(tr("Range (metres)"), centre=None),
        "near_distance": Legend(tr("Distance where there are sales (metres)"), centre=None),
        "effect_near": Legend(tr("Effect where there are sales")),
        "se_effect_near": Legend(tr("Standard error of the effect where there are sales"), centre=None),
        "percent_near": Legend(tr("Effect on the price where there are sales (%)")),
    }
