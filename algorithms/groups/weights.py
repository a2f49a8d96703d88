"""The parameters of tools that use spatial weights."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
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
_USES = {"nearest": ["K"], "band": ["THRESHOLD"], "inverse_distance": ["THRESHOLD"]}


def weights_parameters(file: str = "WEIGHTS") -> list[p.Parameter]:
    """`file` names the parameter for a file to read."""
    return [
        p.choice("NEIGHBOURS", tr("Neighbours"), tr("Which other features count as near."), list(RULES.values())),
        p.integer(
            "K", tr("Number of nearest neighbours"), tr("Any that are as near as the last count too."), 8, minimum=1
        ),
        p.number(
            "THRESHOLD",
            tr("Distance threshold (metres)"),
            tr(
                "For a band or inverse distance, empty means the shortest that gives every feature a neighbour. "
                "Along lines, it takes the place of the number of neighbours."
            ),
        ),
        p.layer(
            "LINES", tr("Lines to measure along"), tr("Streets, for neighbours along lines."), [p.LINES], optional=True
        ),
        p.file(file, tr("Weights file"), tr("A GeoDa .gal or .gwt file. It takes the place of the rule."), "gal gwt"),
        p.field(
            "ID_FIELD", tr("Id field for the weights file"), tr("A field that is different for each feature."), "INPUT"
        ),
        *p.advanced(
            p.flag(
                "STANDARDISE",
                tr("Standardise the weights by row"),
                tr("Each feature's weights then add up to 1, and its spatial lag is an average."),
                True,
            )
        ),
    ]


def read_neighbours(run: Run, threshold: float | None = None, *, file: str = "WEIGHTS") -> Neighbours:
    """The rule that the parameters describe, once INPUT has been read. `threshold` takes the place of THRESHOLD."""
    from spatial_hedonic_plugin.network.along import neighbours_along
    from spatial_hedonic_plugin.space.neighbours import Neighbours

    from ..layers.contiguity import contiguity

    rule = "file" if run.given(file) else run.choice("NEIGHBOURS", list(RULES))
    threshold = run.optional_number("THRESHOLD") if threshold is None else threshold
    k, standardise = run.integer("K"), run.flag("STANDARDISE")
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
    if rule != "along":
        matrix = contiguity(run, "INPUT", rule)
        return Neighbours.from_matrix(matrix, label=f"{rule} contiguity", standardise=standardise)
    if not run.given("LINES"):
        raise InputError("Neighbours along lines need a layer of lines. Choose one for LINES.")
    return neighbours_along(run.read.lines("LINES")[0], k, threshold, standardise=standardise)


def _warn_of_unused(run: Run, rule: str, threshold: float | None, file: str) -> None:
    chosen = {
        "NEIGHBOURS": rule == "file" and run.integer("NEIGHBOURS") != 0,
        "K": run.integer("K") != run.definition("K").defaultValue(),
        "THRESHOLD": threshold is not None,
        "LINES": run.given("LINES"),
    }
    used = ["LINES", "K" if threshold is None else "THRESHOLD"] if rule == "along" else _USES.get(rule, [])
    cause = f"the neighbours come from the {file} file" if rule == "file" else f'NEIGHBOURS is "{RULES[rule]}"'
    run.warn(*(f"{name} is ignored, since {cause}." for name in chosen if chosen[name] and name not in used))


def _from_file(run: Run, path: Path, standardise: bool) -> Neighbours:
    """Matches by ID_FIELD, or else by the field that the file names, or else by the order of the rows."""
    from spatial_hedonic_plugin.space.geoda import numbers_rows_from, read_header
    from spatial_hedonic_plugin.space.neighbours import Neighbours

    named, field = read_header(path).id_field, run.text("ID_FIELD")
    meant = [name for name in run.read.field_names("INPUT") if named and _plain(name) == _plain(named)]
    if field and meant and field not in meant:
        run.warn(f'{path.name} was made with the id field "{named}", but is matched by "{field}". Check ID_FIELD.')
    if not field and named and len(meant) != 1:
        raise InputError(f'{path.name} names the id field "{named}", which the input lacks. Choose ID_FIELD.')
    field = field or next(iter(meant), None)
    table = run.read.table("INPUT", [field])
    if field:
        return Neighbours.from_file(path, table[field], standardise=standardise)
    run.warn(f"{path.name} names no id field, so it is matched by row order. That is wrong if the order has changed.")
    return Neighbours.from_file(path, table.index + numbers_rows_from(path), standardise=standardise)


def _plain(field: str) -> str:
    return "_".join(field.split()).casefold()
