"""The parameters that say what is explained, and by what."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.language import tr

from .. import parameters as p

if TYPE_CHECKING:
    from spatial_hedonic_plugin.data.sample import Samples

    from ..layers.reader import Layer
    from ..run import Run


def input_parameter(label: str) -> p.Parameter:
    help = tr("Points, or polygons, which count by a point on their surface. Any CRS will do.")
    return p.layer("INPUT", label, help, [p.POINTS, p.POLYGONS])


def sample_parameters() -> list[p.Parameter]:
    return [
        input_parameter(tr("Prices")),
        p.field("TARGET", tr("Price field"), tr("What the model explains."), "INPUT", optional=False),
        p.flag("LOG_TARGET", tr("Take the logarithm of the price"), tr("Effects are then proportions."), True),
        p.fields("PREDICTORS", tr("Predictors"), tr("Numbers that enter as they are, such as age."), "INPUT"),
        p.fields(
            "LOG_PREDICTORS",
            tr("Predictors to take the logarithm of"),
            tr("Numbers such as floor area. One that holds zeros enters as log(1 + x)."),
            "INPUT",
        ),
        p.fields(
            "CATEGORIES",
            tr("Categories"),
            tr("Fields such as land use. Each value is compared with the commonest."),
            "INPUT",
        ),
        *p.advanced(
            p.field("SPLIT_BY", tr("One fit for each value of"), tr("A field such as the year."), "INPUT"),
            p.fields(
                "OTHER_TARGETS",
                tr("Further price fields, each with its own fit"),
                tr("For files with one price field for each year."),
                "INPUT",
            ),
        ),
    ]


def regime_parameter() -> p.Parameter:
    help = tr("A field such as the zone. Each of its values gets its own coefficients and error variance.")
    return p.field("REGIME", tr("Regimes"), help, "INPUT")


def read_samples(run: Run, labels: Iterable[str] = ()) -> tuple[Layer, Samples]:
    """INPUT, and the sample of each fit. `labels` are parameters that name further fields to read as text."""
    from spatial_hedonic_plugin.data.sample import make_samples
    from spatial_hedonic_plugin.parallel import awaited

    target, split_by = run.text("TARGET") or "", run.text("SPLIT_BY")
    lists = {name.lower(): run.fields(name) for name in ("PREDICTORS", "LOG_PREDICTORS", "CATEGORIES", "OTHER_TARGETS")}
    lists["labels"] = [field for name in labels for field in run.fields(name)]
    layer = run.read.points("INPUT", [target, split_by, *(field for fields in lists.values() for field in fields)])
    options: dict[str, Any] = {"target": target, "log_target": run.flag("LOG_TARGET"), "split_by": split_by, **lists}
    samples = awaited(partial(make_samples, layer.frame, layer.coordinates, **options), run.stop_if_cancelled)
    return layer, samples
