"""The parameters of tools that use Moran eigenvectors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import rehearse, unread

if TYPE_CHECKING:
    from ..options import Options


def eigenvector_parameters() -> list[p.Parameter]:
    """The number of eigenvectors, and then the kernel's range under Advanced."""
    return [
        p.integer(
            "EIGENVECTORS",
            tr("Most eigenvectors to use"),
            tr("More eigenvectors describe finer spatial patterns, and take longer."),
            200,
            minimum=1,
        ),
        *p.advanced(
            p.choice(
                "RANGE_RULE",
                tr("Rule for the kernel's range"),
                tr("Under the published rule, one remote site can decide the range. The automatic rule prevents that."),
                [tr("Automatic"), tr("Longest spanning-tree link (as published)")],
            ),
            p.number(
                "KERNEL_RANGE",
                tr("Kernel's range (metres)"),
                tr("The distance r in the kernel exp(-d/r). If given, it takes the place of the rule."),
            ),
        ),
    ]


def ratio_parameter(label: str) -> p.Parameter:
    help = tr(
        "Keeps the eigenvectors whose eigenvalue is above this share of the largest. A lower ratio keeps "
        "finer patterns."
    )
    return p.number("EIGENVALUE_RATIO", label, help, 0.25, decimals=4)


def check_ratio(options: Options) -> None:
    from spatial_hedonic_plugin.models.esf.interactions import above_eigenvalue_ratio

    rehearse(above_eigenvalue_ratio, unread(), options.number("EIGENVALUE_RATIO"))


def check_eigenvectors(options: Options) -> None:
    from spatial_hedonic_plugin.space.eigenvectors import moran_eigenvectors

    rehearse(moran_eigenvectors, unread(), **eigenvector_options(options))


def eigenvector_options(options: Options) -> dict[str, Any]:
    """The core's keyword arguments. The tool must also have SEED."""
    return {
        "eigenvectors": options.integer("EIGENVECTORS"),
        "range_rule": options.choice("RANGE_RULE", ("automatic", "longest_link")),
        "kernel_range": options.optional_number("KERNEL_RANGE"),
        "seed": options.integer("SEED"),
    }
