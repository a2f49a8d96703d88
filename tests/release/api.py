"""Describes the exported Python names, and the objects that they return."""

import inspect
from functools import cache

from release import fits
from release.town import PLACES, TOWN

import spatial_hedonic_plugin as sh

# Objects whose classes are not exported, with the attributes that docs/python.md names.
RETURNED = {
    "simulate_city": (lambda: TOWN, "sales coordinates stations station_coordinates lines line_fields"),
    "moran_eigenvectors": (lambda: sh.moran_eigenvectors(PLACES, eigenvectors=2), "values kernel_range at"),
    "Result.chosen": (lambda: fits.fitted("esf").chosen, "name coefficients statistics details chosen quantile"),
    "compare_models": (fits.comparison, "ranking held_out"),
    "ratio_study": (fits.ratio_study, "table"),
    "station_scenario": (lambda: fits.scenario(fits.saved_model("networkmodel")), "total bands changes columns at"),
}
INSTANCES = {
    "Sample": fits.sample,
    "Result": lambda: fits.fitted("esf"),
    "Study": fits.study,
    "Neighbours": lambda: fits.NEAREST,
    "Model": lambda: sh.Model.of(fits.fitted("esf")),
}


@cache
def instance(name):
    return INSTANCES[name]()


def signature(function):
    """The kind and default of each argument, in order."""
    return {
        name: {"kind": argument.kind.name, "default": _default(argument.default)}
        for name, argument in inspect.signature(function).parameters.items()
    }


def _default(value):
    if value is inspect.Parameter.empty:
        return "(required)"
    if callable(value):
        return "(a function)"  # whose name is internal
    return list(value) if isinstance(value, tuple) else value


def public_members(value):
    """The signature of each method, and None for each field or property."""
    members = {name: getattr(value, name) for name in dir(value) if not name.startswith("_")}
    is_method = {name: inspect.isroutine(inspect.getattr_static(type(value), name, None)) for name in members}
    return {
        name: signature(member) if is_method[name] and inspect.ismethod(member) else None
        for name, member in members.items()
    }
