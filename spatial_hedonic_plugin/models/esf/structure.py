"""The design of the additive mixed model y = Zu + Wv + Xb + e.

X holds the predictors. The random effects come in parts, each with a variance component of its own:

    spatial   the Moran eigenvectors E
    varying   a standardised predictor times E, for a spatially varying coefficient
    smooth    a cosine basis in one predictor
    built_up  how built-up the place is; only beside correlated residuals
    group     the indicators of a field's levels, for random intercepts

The group field with most levels is W, unless the model needs W for stations. The solver absorbs it, so its columns are
never built. All other parts are "dense": their columns make up Z.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import CHUNK_ROWS, Indices, Matrix, Vector
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...solvers.least_squares import LeastSquares
from ...solvers.variance_components import VagueComponent, VarianceComponent
from ...space.eigenvectors import Eigenvectors
from ..residuals.built_up import BuiltUpColumns
from .additive import AdditiveModel
from .cosine_basis import CosineBasis
from .interactions import Interactions

MAX_DENSE_LEVELS = 2000  # in all group fields but the absorbed one
MAX_GROUP_PRODUCTS = 100_000_000  # entries of W'[Z, X, y]: 800 MB
CHUNK_ENTRIES = 4_000_000  # of [Z, X, y] at a time: 32 MB
MIN_CHUNK_ROWS = 1024
COSINE_MEAN_SQUARE = 0.5  # the mean of cos²
# Relative to σ², and so large that nothing is shrunk. Otherwise a network could win by standing in for these columns.
BUILT_UP_VARIANCE = 100.0


@dataclass(frozen=True, eq=False)
class Part:
    """One block of random coefficients."""

    kind: str  # "spatial", "varying", "smooth", "built_up" or "group"
    name: str  # of its term or field
    block: VarianceComponent
    columns: slice  # among all random coefficients

    def key(self, statistic: str) -> str:
        """The name of one of its statistics, such as "varying_sd[age]"."""
        return f"{self.kind}_{statistic}" + ("" if self.kind == "spatial" else f"[{self.name}]")


class GroupField(NamedTuple):
    """A field whose levels get random intercepts."""

    levels: list[str]
    codes: Indices  # each row's position in `levels`


class MixedModelStructure:
    """The parts of a model, and its columns [Z, X, y] for any rows of the sample.

    `basis` must have been built on the sample's own coordinates. `varying`, `smooth` and `groups` are names of fields.
    """

    def __init__(
        self,
        sample: Sample,
        basis: Eigenvectors,
        varying: Sequence[str] = (),
        smooth: Sequence[str] = (),
        groups: Sequence[str] = (),
        *,
        absorb_groups: bool = True,
    ) -> None:
        self.sample = sample
        self.basis = basis
        self.built_up: BuiltUpColumns | None = None
        self.linear = LeastSquares(sample.design, sample.response)
        self.interactions = Interactions.of(sample, basis, sample.terms_of(varying, tr("allowed to vary")))
        self.smooth_bases = _smooth_bases(sample, sample.terms_of(smooth, tr("a smooth term")), len(basis))
        fields = {name: _group_field(sample, name) for name in ([groups] if isinstance(groups, str) else groups)}
        self.groups = dict(sorted(fields.items(), key=lambda item: len(item[1].levels)))  # the absorbed one last
        self.dense_groups = list(self.groups.values())
        self.absorbed_group = self.dense_groups.pop() if absorb_groups and self.groups else None
        self.parts = self._make_parts()
        self._check_group_sizes()

    def with_built_up(self, built_up: BuiltUpColumns) -> MixedModelStructure:
        structure = copy(self)
        structure.built_up = built_up
        structure.parts = structure._make_parts()
        return structure

    def _make_parts(self) -> list[Part]:
        """Each variance component's unit is 1 / the sum of squares of one of its columns, roughly."""
        n = len(self.sample)
        names = self.sample.names
        parts: list[Part] = []

        def add(kind: str, name: str, block: VarianceComponent) -> None:
            start = parts[-1].columns.stop if parts else 0
            parts.append(Part(kind, name, block, slice(start, start + len(block))))

        spatial = VarianceComponent(self.basis.values, self.basis.places / n)
        for position in self.interactions.terms:
            add("spatial" if position == 0 else "varying", names[position], spatial)
        for position, cosines in self.smooth_bases.items():
            add("smooth", names[position], VarianceComponent(cosines.eigenvalues, 1 / (n * COSINE_MEAN_SQUARE)))
        if self.built_up is not None and len(self.built_up.index):
            add("built_up", "", VagueComponent.independent(len(self.built_up.index), BUILT_UP_VARIANCE))
        for name, field in self.groups.items():
            add("group", name, VarianceComponent.independent(len(field.levels), len(field.levels) / n))
        return parts

    def _check_group_sizes(self) -> None:
        absorbed = self.parts[-1]
        if self.absorbed_group and len(absorbed.block) * self.width > MAX_GROUP_PRODUCTS:
            raise InputError(
                tr(
                    'The {count:,} values of "{name}" and the {columns:,} columns of the model are too many together. '
                    "Use coarser groups, or fewer eigenvectors or varying terms.",
                    count=len(absorbed.block),
                    name=absorbed.name,
                    columns=self.width,
                )
            )
        if sum(len(field.levels) for field in self.dense_groups) <= MAX_DENSE_LEVELS:
            return
        if self.absorbed_group:
            raise InputError(
                tr(
                    "The group fields, apart from the one with most values, may have at most {most:,} values "
                    "together. Use fewer group fields, or coarser ones.",
                    most=MAX_DENSE_LEVELS,
                )
            )
        raise InputError(
            tr(
                "Beside stations, the group fields may have at most {most:,} values together. Use fewer group fields, "
                "or coarser ones. Sales on one spot need no group: correlated residuals allow for them.",
                most=MAX_DENSE_LEVELS,
            )
        )

    @property
    def dense_count(self) -> int:
        """The number of columns of Z."""
        last = self.parts[-1].columns
        return last.start if self.absorbed_group else last.stop

    @property
    def width(self) -> int:
        """The number of columns of [Z, X, y]."""
        return self.dense_count + len(self.sample.terms) + 1

    @property
    def chunk_rows(self) -> int:
        """How many rows of `columns` to build at a time."""
        return min(max(CHUNK_ENTRIES // self.width, MIN_CHUNK_ROWS), CHUNK_ROWS)

    def part(self, kind: str, name: str) -> Part:
        return next(part for part in self.parts if part.kind == kind and part.name == name)

    def columns(self, rows: Indices | slice) -> Matrix:
        """[Z, X, y] for some rows."""
        design = self.sample.design[rows]
        table = np.empty((len(design), self.width))
        n_interactions = len(self.interactions)
        self.interactions.columns(self.sample.coordinates[rows], design, out=table[:, :n_interactions])
        table[:, n_interactions:] = self.other_columns(rows)
        return table

    def other_columns(self, rows: Indices | slice) -> Matrix:
        """The columns after the spatial and varying parts.

        Cross-products lose digits if the columns are badly scaled. So X enters as the Q of its QR factorisation, and y
        as its least-squares residuals.
        """
        design = self.sample.design[rows]
        cosines = [basis.at(design[:, position]) for position, basis in self.smooth_bases.items()]
        indicators = [field.codes[rows, None] == np.arange(len(field.levels)) for field in self.dense_groups]
        built_up = [] if self.built_up is None else [self.built_up.columns[rows]]
        return np.column_stack([*cosines, *built_up, *indicators, self.linear.basis[rows], self.linear.residuals[rows]])

    def additive(self, random: Vector, fixed: Vector) -> AdditiveModel:
        """The fitted model, from the coefficients of all parts (`random`) and of the orthonormalised X (`fixed`)."""
        curves = {
            position: (basis, random[self.part("smooth", self.sample.names[position]).columns])
            for position, basis in self.smooth_bases.items()
        }
        groups = {
            name: dict(zip(field.levels, random[self.part("group", name).columns].tolist()))
            for name, field in self.groups.items()
        }
        return AdditiveModel(
            beta=self.linear.coefficients + self.linear.to_terms @ fixed,
            interactions=self.interactions,
            gamma=random[: len(self.interactions)].reshape(-1, len(self.basis)),
            curves=curves,
            groups=groups,
        )

    def spreads(self, part: Part, variances: Vector, alpha: float) -> Mapping[str, float]:
        """A part's statistics: its standard deviation at a typical row, and its alpha.

        `variances` are those of its coefficients. The standard deviation is in the units of the response or, for a
        varying part, of the coefficient.
        """
        if part.kind == "group":
            return {part.key("sd"): float(np.sqrt(variances.mean()))}
        if part.kind == "built_up":
            return {}
        if part.kind == "smooth":
            sd = np.sqrt(variances.sum() * COSINE_MEAN_SQUARE)
        else:
            sd = np.sqrt(variances.sum() / self.basis.places)  # an eigenvector's mean square is 1 / places
        if part.kind == "varying":
            sd /= self.interactions.deviations[self.parts.index(part)]
        return {part.key("sd"): float(sd), part.key("alpha"): alpha}


def _smooth_bases(sample: Sample, positions: Sequence[int], n_eigenvectors: int) -> dict[int, CosineBasis]:
    """The basis of each smooth term, by its position in the design.

    With a column for every row, the likelihood would have no maximum. So the smooth terms share half of the degrees of
    freedom that the predictors and eigenvectors leave, though each may have two cosines.
    """
    if not positions:
        return {}
    spare_df = len(sample) - len(sample.terms) - n_eigenvectors
    max_cosines = max(spare_df // (2 * len(positions)), 2)
    return {
        position: CosineBasis.of(sample.design[:, position], sample.names[position], max_cosines)
        for position in positions
    }


def _group_field(sample: Sample, name: str) -> GroupField:
    levels, codes = np.unique(sample.labelled(name).astype(str), return_inverse=True)
    if name in (term.field for term in sample.terms if term.kind == "level"):
        raise InputError(tr('"{name}" is named both as a category and as a group. Choose one.', name=name))
    if not 2 <= len(levels) < len(sample):
        raise InputError(
            tr('The group field "{name}" needs at least two values, and fewer than there are rows.', name=name)
        )
    return GroupField(levels.tolist(), codes)
