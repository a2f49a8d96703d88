"""The parameters of tools that use spatial weights."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsWkbTypes

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.space.labels import RuleLabel

from .. import parameters as p
from ..checks import unread_table
from ..compat import Shape
from ..paths import expanded

if TYPE_CHECKING:
    from spatial_hedonic_plugin.space.neighbours import Neighbours

    from ..run import Run

RULES = {
    "nearest": tr("K nearest"),
    "band": tr("Distance band"),
    "inverse_distance": tr("Inverse distance"),
    "voronoi": tr("Voronoi contiguity"),
    "queen": tr("Queen contiguity (polygons)"),
    "rook": tr("Rook contiguity (polygons)"),
    "along": tr("Along lines"),
}
GWT_VALUES = {
    "automatic": tr("Automatic"),
    "weights": tr("Weights"),
    "distances": tr("Distances (all neighbours get equal weights)"),
}
BASIC_PARAMETERS = ("NEIGHBOURS", "K", "THRESHOLD")  # enough for most rules
_PARAMETERS_OF_RULE = {"nearest": ["K"], "band": ["THRESHOLD"], "inverse_distance": ["THRESHOLD"]}


def weights_parameters(*basic: str, file: str = "WEIGHTS") -> list[p.Parameter]:
    """All are under Advanced, except those named in `basic`. `file` names the parameter for a file to read."""
    gwt_values = p.choice(
        "GWT_VALUES",
        tr("Third column of a .gwt file"),
        tr("GeoDa often writes distances there. Automatic recognises them in any unit, and warns."),
        list(GWT_VALUES.values()),
    )
    parameters = [
        p.choice(
            "NEIGHBOURS",
            tr("Neighbours"),
            tr("Which other features count as near. Lines and weights files are under Advanced."),
            list(RULES.values()),
        ),
        p.integer(
            "K",
            tr("Number of nearest neighbours"),
            tr("Ties are kept: a feature at the same distance as the last neighbour is a neighbour too."),
            8,
            minimum=1,
        ),
        p.number(
            "THRESHOLD",
            tr("Distance threshold (metres)"),
            tr(
                "For a distance band or inverse distance. If empty, the shortest distance that gives every feature "
                "a neighbour. Along lines, it is used instead of the number of neighbours."
            ),
        ),
        p.layer(
            "LINES", tr("Lines to measure along"), tr("Streets, for neighbours along lines."), [p.LINES], optional=True
        ),
        p.file(file, tr("Weights file"), tr("A GeoDa .gal or .gwt file. It takes the place of the rule."), "gal gwt"),
        p.field(
            "ID_FIELD", tr("Id field for the weights file"), tr("A field that is different for each feature."), "INPUT"
        ),
        p.optional(gwt_values),
        p.flag(
            "STANDARDISE",
            tr("Standardise the weights by row"),
            tr("Each feature's weights then add up to 1, and its spatial lag is an average."),
            True,
        ),
    ]
    return p.mostly_advanced(parameters, *basic)


def check_neighbours(run: Run, *, file: str = "WEIGHTS") -> None:
    from ..layers.contiguity import contiguity

    rule = _rule(run, file)
    if rule == "file":
        unread_table(run, "INPUT", [_id_field(run, expanded(str(run.text(file))))])
        run.choice("GWT_VALUES", list(GWT_VALUES))  # refuses a choice that does not exist
    if rule == "along" and not run.given("LINES"):
        raise InputError(tr("Neighbours along lines need a layer of lines. Choose one for LINES, under Advanced."))
    if rule in ("queen", "rook") and QgsWkbTypes.geometryType(run.source("INPUT").wkbType()) == Shape.PointGeometry:
        contiguity(run, "INPUT", rule)  # refuses points


def read_neighbours(run: Run, threshold: float | None = None, *, file: str = "WEIGHTS") -> Neighbours:
    """The rule that the parameters describe, once INPUT has been read. `threshold` takes the place of THRESHOLD."""
    from spatial_hedonic_plugin.network.along import neighbours_along
    from spatial_hedonic_plugin.space.neighbours import Neighbours

    from ..layers.contiguity import contiguity

    rule = _rule(run, file)
    threshold = run.optional_number("THRESHOLD") if threshold is None else threshold
    k = run.integer("K")
    standardise = run.flag("STANDARDISE")
    _warn_of_unused(run, rule, threshold, file)
    if rule == "file":
        return _from_file(run, expanded(str(run.text(file))), standardise)
    if rule == "nearest":
        return Neighbours.nearest(k, standardise=standardise)
    if rule == "band":
        return Neighbours.band(threshold, standardise=standardise)
    if rule == "inverse_distance":
        return Neighbours.inverse_distance(threshold, standardise=standardise)
    if rule == "voronoi":
        return Neighbours.voronoi(standardise=standardise)
    if rule in ("queen", "rook"):
        matrix = contiguity(run, "INPUT", rule)
        return Neighbours.from_matrix(matrix, label=RuleLabel(rule), standardise=standardise)
    return neighbours_along(run.read.lines("LINES")[0], k, threshold, standardise=standardise)


def chosen_for_neighbours(run: Run, *more: str) -> list[str]:
    """The parameters of the rule, and of `more`, that the user has set."""
    return [name for name in (*BASIC_PARAMETERS, "LINES", *more) if run.changed(name)]


def _rule(run: Run, file: str) -> str:
    return "file" if run.given(file) else run.choice("NEIGHBOURS", list(RULES))


def _warn_of_unused(run: Run, rule: str, threshold: float | None, file: str) -> None:
    used = (
        ["LINES", "K" if threshold is None else "THRESHOLD"] if rule == "along" else _PARAMETERS_OF_RULE.get(rule, [])
    )
    for name in [*chosen_for_neighbours(run), *([] if threshold is None else ["THRESHOLD"])]:
        if rule == "file":
            run.warn(tr("{name} is ignored, since the neighbours come from the {file} file.", name=name, file=file))
        elif name not in ("NEIGHBOURS", *used):
            run.warn(tr('{name} is ignored, since NEIGHBOURS is "{rule}".', name=name, rule=RULES[rule]))
    if run.changed("GWT_VALUES") and not (run.text(file) or "").lower().endswith(".gwt"):
        run.warn(tr("GWT_VALUES is ignored, since {file} names no .gwt file.", file=file))


def _from_file(run: Run, path: Path, standardise: bool) -> Neighbours:
    """Without an id field, matches by the order of the rows."""
    from spatial_hedonic_plugin.space.neighbours import Neighbours

    field = _id_field(run, path)
    table = run.read.table("INPUT", [field])
    ids = table[field] if field else table.index + _first_row_number(run, path)
    gwt_values = run.choice("GWT_VALUES", list(GWT_VALUES))
    return Neighbours.from_file(path, ids, standardise=standardise, gwt_values=gwt_values)


def _first_row_number(run: Run, path: Path) -> int:
    """The number that a file without an id field gives to the first row."""
    from spatial_hedonic_plugin.space.geoda import numbers_rows_from

    run.warn(
        tr(
            "{file} names no id field, so it is matched by row order. That is wrong if the order has changed.",
            file=path.name,
        )
    )
    first = numbers_rows_from(path)
    if first is not None:
        return first
    run.warn(
        tr(
            "{file} does not show whether its rows are numbered from 0 or from 1. They are taken to start at 1. "
            "If that is wrong, choose ID_FIELD.",
            file=path.name,
        )
    )
    return 1


def _id_field(run: Run, path: Path) -> str | None:
    """ID_FIELD, or else the field that the file names."""
    from spatial_hedonic_plugin.space.geoda import read_header

    named = read_header(path).id_field
    field = run.text("ID_FIELD")
    matches = [name for name in run.read.field_names("INPUT") if named and _normalised(name) == _normalised(named)]
    if field and matches and field not in matches:
        run.warn(
            tr(
                '{file} was made with the id field "{named}", but is matched by "{field}". Check ID_FIELD.',
                file=path.name,
                named=named,
                field=field,
            )
        )
    if not field and named and len(matches) != 1:
        raise InputError(
            tr(
                '{file} names the id field "{named}", which the input lacks. Choose ID_FIELD.',
                file=path.name,
                named=named,
            )
        )
    return field or next(iter(matches), None)


def _normalised(field: str) -> str:
    """A field's name in lower case, with underscores for spaces: the header of a weights file cannot hold spaces."""
    return "_".join(field.split()).casefold()
