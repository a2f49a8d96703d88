"""The parameters that say what is explained, and by what."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import rehearse, unread, unread_table

if TYPE_CHECKING:
    import pandas as pd

    from spatial_hedonic_plugin.data.sample import Sample, Samples

    from ..layers.reader import Layer
    from ..run import Run

_PREDICTORS = ("PREDICTORS", "LOG_PREDICTORS", "CATEGORIES")


def input_parameter(label: str) -> p.Parameter:
    help = tr("Points or polygons, in any CRS. A polygon is represented by one point inside it.")
    return p.layer("INPUT", label, help, [p.POINTS, p.POLYGONS])


def sample_parameters() -> list[p.Parameter]:
    return [
        input_parameter(tr("Sales or appraisals")),
        p.field(
            "TARGET",
            tr("Price field"),
            tr("What the model explains: a price, a price per square metre or a rent."),
            "INPUT",
            optional=False,
        ),
        p.fields("PREDICTORS", tr("Predictors, such as age"), tr("Numbers that enter as they are."), "INPUT"),
        p.fields(
            "LOG_PREDICTORS",
            tr("Logged predictors, such as floor area"),
            tr("Numbers that enter as their logarithm. One that holds zeros enters as log(1 + x)."),
            "INPUT",
        ),
        p.fields(
            "CATEGORIES",
            tr("Categories, such as land use"),
            tr("Text or codes. Each value is compared with the most common value."),
            "INPUT",
        ),
        *p.advanced(
            p.flag("LOG_TARGET", tr("Take the logarithm of the price"), tr("Effects are then proportions."), True),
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


def check_sample(run: Run, labels: Iterable[str] = ()) -> Sample:
    """Checks the fields and their roles. Gives a sample to rehearse with, which has one term for each predictor."""
    import numpy as np

    from spatial_hedonic_plugin.data.sample import Sample, make_samples
    from spatial_hedonic_plugin.data.terms import INTERCEPT, Term

    options, fields = _options(run, labels)
    rehearse(make_samples, unread_table(run, "INPUT", fields), np.zeros((1, 2)), **options)
    terms = [Term("number", field) for role in _PREDICTORS for field in run.fields(role)]
    data = dict.fromkeys(("response", "design", "coordinates", "rows", "index", "left_out"), unread())
    return Sample(options["target"], options["log_target"], terms=(INTERCEPT, *dict.fromkeys(terms)), **data)


def read_samples(run: Run, labels: Iterable[str] = ()) -> tuple[Layer, Samples]:
    """INPUT, and the sample of each fit. `labels` are parameters that name further fields to read as text."""
    from spatial_hedonic_plugin.data.sample import make_samples
    from spatial_hedonic_plugin.parallel import run_cancellable

    options, fields = _options(run, labels)
    layer = run.read.points("INPUT", fields)
    samples = run_cancellable(partial(make_samples, layer.frame, layer.coordinates, **options), run.stop_if_cancelled)
    return layer, samples


def _options(run: Run, labels: Iterable[str]) -> tuple[dict[str, Any], list[str | None]]:
    """The keywords of `make_samples`, and the fields that they name."""
    target = run.text("TARGET") or ""
    split_by = run.text("SPLIT_BY")
    lists = {name.lower(): run.fields(name) for name in (*_PREDICTORS, "OTHER_TARGETS")}
    lists["labels"] = [field for name in labels for field in run.fields(name)]
    options = {"target": target, "log_target": run.flag("LOG_TARGET"), "split_by": split_by, **lists}
    return options, [target, split_by, *(field for fields in lists.values() for field in fields)]


def read_sites(run: Run, fields: Iterable[str] = ()) -> Layer:
    """INPUT, for a tool that makes no sample of it."""
    layer = run.read.points("INPUT", fields)
    if len(layer.ids) == 0:
        raise InputError(tr("The input has no rows. Check its filter and selection."))
    return layer


def for_every_row(columns: pd.DataFrame, layer: Layer) -> pd.DataFrame:
    """`columns`, which have a row for each located feature of `layer`, with empty rows and a reason for the others."""
    import numpy as np

    from spatial_hedonic_plugin.data.reasons import location_reasons, reason_column

    reasons = location_reasons(layer.coordinates)
    all_rows = columns.set_index(np.flatnonzero(reasons == "")).reindex(range(len(reasons)))
    return all_rows.assign(left_out=reason_column(reasons))
