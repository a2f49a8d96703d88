"""A run's outputs. None reaches its destination before `commit`, and one that was not asked for is skipped."""

from __future__ import annotations

import json
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from qgis.core import QgsCoordinateReferenceSystem as Crs
from qgis.core import QgsField, QgsGeometry, QgsPoint, QgsProcessingContext, QgsWkbTypes

from spatial_hedonic_plugin.arrays import Points
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend

from ..compat import LayerHint, ProcessingException
from ..layers.geometry import line_through, located, regrouped
from ..layers.reader import Layer
from . import postgis
from .categories import CategoryStyle
from .destinations import Destination, blaming, cannot_write
from .legends import LEFT_OUT
from .panel import Style
from .protection import plan_destinations, sparing_the_rest
from .readback import not_whole
from .refresh import refresh_layers
from .schema import fields_for_format
from .staging import Staging
from .styles import FieldStyle, Look, Written
from .writer import Content, field_list, fill, joined_content, new_content, try_format, warn_of_renaming, write_file

if TYPE_CHECKING:
    from ..run import Run


class Outputs:
    """Each method takes a parameter's name. A `look` gives the columns their aliases, and colours the layer."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.destinations = plan_destinations(run)
        for destination in self.destinations.values():
            if destination.is_layer:
                try_format(destination, run)
        self._staging = Staging()
        self._sinks: list[tuple[Destination, Content]] = []
        self._layers: dict[str, FieldStyle] = {}
        self._rasters: dict[str, Style] = {}

    def __enter__(self) -> Outputs:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        while error is not None:  # its frames may hold files open, which Windows could then not remove
            traceback.clear_frames(error.__traceback__)
            error = error.__context__
        self._staging.clear()

    def wants(self, name: str) -> bool:
        return name in self.destinations

    def joined(self, name: str, layer: Layer, columns: pd.DataFrame, look: Look | None = None) -> None:
        """Every feature of `layer`, with its row of `columns` added."""
        if self.wants(name):
            self._layer(name, joined_content(layer, columns), look)

    def table(self, name: str, frame: pd.DataFrame, look: Look | None = None) -> None:
        if self.wants(name):
            self._layer(name, new_content(frame, lambda _: QgsGeometry(), QgsWkbTypes.Type.NoGeometry, Crs()), look)

    def points(
        self, name: str, frame: pd.DataFrame, points: Points, look: Look | None = None, *, crs: Crs | None = None
    ) -> None:
        """New points. They are in `crs` if given. Otherwise they are in metres, and are written in the input's CRS."""
        if self.wants(name):
            places = self._placed(points, crs)
            content = new_content(
                frame, lambda row: _point(*places[row].tolist()), QgsWkbTypes.Type.Point, self._crs(crs)
            )
            self._layer(name, content, look)

    def lines(
        self,
        name: str,
        frame: pd.DataFrame,
        lines: Sequence[Points],
        look: Look | None = None,
        *,
        crs: Crs | None = None,
    ) -> None:
        """New lines, each an array of vertices as in `points`."""
        if self.wants(name):
            placed = regrouped(self._placed(np.vstack(lines), crs), lines) if len(lines) else []
            shapes = [QgsGeometry(line_through(located(line))) for line in self._run.watched(placed)]
            self._layer(name, new_content(frame, shapes.__getitem__, QgsWkbTypes.Type.LineString, self._crs(crs)), look)

    def text(self, name: str, text: str) -> None:
        if self.wants(name):
            self.data(name, text.encode())

    def data(self, name: str, data: bytes) -> None:
        with self.file(name) as path:
            path.write_bytes(data)
            if path.read_bytes() != data:
                raise OSError(not_whole())

    def json(self, name: str, data: Mapping[str, Any]) -> None:
        self.text(name, json.dumps(data, ensure_ascii=False, allow_nan=False, indent=1) + "\n")

    @contextmanager
    def file(self, name: str) -> Iterator[Path]:
        """The path at which to write an output that was asked for."""
        destination = self.destinations[name]
        with blaming(destination):
            yield self._staging.add(destination).path

    def field_name(self, name: str, column: str) -> str:
        """The name under which a column was written, which differs if the input already had that name."""
        return self._layers[name].written.fields[column] if name in self._layers else column

    def style(self, name: str, style: CategoryStyle | Style) -> None:
        """Sets the style with which the desktop loads a raster, or a layer that has already been written."""
        if not isinstance(style, CategoryStyle):
            self._rasters[name] = style
        elif self.wants(name):
            self._layers[name].categories = style

    def commit(self) -> dict[str, str]:
        """Puts every output in its place, and says where."""
        context = self._run.context
        loading: Any = context.layersToLoadOnCompletion()
        self._run.feedback.setProgressText(tr("Putting the outputs in place"))
        try:
            places = {destination.name: self._sink(destination, content) for destination, content in self._sinks}
            self._run.stop_if_cancelled()
            self._staging.commit(self._run.stop_if_cancelled)
        except BaseException:
            context.setLayersToLoadOnCompletion(loading)
            raise
        refresh_layers(context.project(), self._staging.destinations)
        places.update({destination.name: self._place(destination) for destination in self._staging.destinations})
        self._load(places)
        return places

    def _place(self, destination: Destination) -> str:
        """A file's address. A table on a server is known by a layer's id, since its address may hold a password."""
        if not destination.on_server:
            return destination.uri
        layer = postgis.as_layer(destination, self._staging.columns[destination.name])
        store: Any = self._run.context.temporaryLayerStore()
        store.addMapLayer(layer)
        return layer.id()

    def _load(self, places: Mapping[str, str]) -> None:
        """Hands the desktop the layers that it is to show, with their styles."""
        context = self._run.context
        styles = {**self._layers, **self._rasters}
        for destination in self._staging.destinations:
            if destination.project is not None and destination.name in styles:
                hint = LayerHint.Raster if destination.name in self._rasters else LayerHint.Vector
                details = QgsProcessingContext.LayerDetails(
                    destination.title, destination.project, destination.name, hint
                )
                context.addLayerToLoadOnCompletion(places[destination.name], details)
        loaded = [name for name in styles if context.willLoadLayerOnCompletion(places[name])]
        if "OUTPUT" in self._layers:  # its points would cover the raster, in similar colours of another meaning
            self._layers["OUTPUT"].hidden = any(name in self._rasters for name in loaded)
        for name in loaded:
            styles[name].attach(context, places[name])

    def _placed(self, points: Points, crs: Crs | None) -> Points:
        return self._run.read.plane.to_output_crs(points) if crs is None else points

    def _crs(self, crs: Crs | None) -> Crs:
        return self._run.read.plane.output_crs if crs is None else crs

    def _layer(self, name: str, content: Content, look: Look | None) -> None:
        destination = self.destinations[name]
        look = look or Look({})
        fields = fields_for_format(content.fields, content.kept, destination.driver)
        names = [field.name() for field in fields]
        warn_of_renaming(destination, [field.name() for field in content.fields], names, self._run)
        self._layers[name] = self._field_style(name, content, fields, look)
        for field in fields:  # which a GeoPackage keeps, in newer versions of QGIS
            field.setAlias(self._layers[name].written.aliases.get(field.name(), ""))
        made_text = [
            position for position, field in enumerate(content.fields) if field.type() != fields[position].type()
        ]
        content = replace(content, fields=fields, made_text=made_text)
        if destination.in_memory:
            self._sinks.append((destination, content))
            return
        # The file may have been given other layers, or been opened, during the work.
        destination = self.destinations[name] = sparing_the_rest(destination, self._run.context.project())
        with blaming(destination):
            staged = self._staging.add(destination)
            staged.sent = write_file(destination, staged.path, content, self._run)

    def _field_style(self, name: str, content: Content, fields: Sequence[QgsField], look: Look) -> FieldStyle:
        """`fields` are those of `content`, under the names that they are written with."""
        kept = fields[: content.kept]
        added = content.fields[content.kept :]
        names = {old.name(): new.name() for old, new in zip(added, fields[content.kept :])}
        given = {**LEFT_OUT, **look.legends}
        legends = {column: given.get(column, Legend(column)) for column in names}
        taken = {text.casefold() for field in kept for text in (field.name(), field.alias())}
        for column, legend in legends.items():
            if taken & {column.casefold(), legend.label.casefold()}:  # as when an output is fitted again
                legends[column] = replace(legend, label=f"{legend.label} ({names[column]})")
        aliases = {field.name(): field.alias() for field in kept if field.alias()}
        aliases.update({names[column]: legend.label for column, legend in legends.items()})
        numbers = {field.name(): values for field, values in zip(added, content.columns) if field.isNumeric()}
        return FieldStyle(
            replace(look, legends=legends), Written(names, aliases, numbers), self._run.tool.displayName()
        )

    def _sink(self, destination: Destination, content: Content) -> str:
        """Writes a memory layer, which replaces nothing. It waits until the files are ready."""
        run = self._run
        fields = field_list(content.fields)
        try:
            sink, place = run.tool.parameterAsSink(
                run.parameters, destination.name, run.context, fields, content.shape, content.crs
            )
            if sink is None:
                raise cannot_write(destination, tr("QGIS could not create it"))
            fill(sink, destination, content, run)
        except (ProcessingException, RuntimeError) as error:
            raise cannot_write(destination, str(error)) from error
        made = run.context.getMapLayer(place)
        if made is not None:
            self._layers[destination.name].written.set_aliases(made)  # for the next step of a model
            if not content.crs.isValid():
                made.setCrs(content.crs)  # QGIS would label it as degrees
        return place


def _point(x: float, y: float) -> QgsGeometry:
    return QgsGeometry(QgsPoint(x, y)) if x == x else QgsGeometry()  # NaN is not equal to itself
