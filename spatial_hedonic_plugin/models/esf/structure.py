"""The random parts of a model, as blocks of the mixed-model solver: surfaces, smooth curves and groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import CHUNK_ROWS, Indices, Matrix, Vector
from ...data.sample import Sample
from ...errors import InputError
from ...language import tr
from ...solvers.least_squares import LeastSquares
from ...solvers.variance_components import VarianceComponent
from ...space.eigenvectors import Eigenvectors
from .additive import AdditiveModel
from .cosine_basis import CosineBasis
from .interactions import Interactions

MAX_DENSE_LEVELS = 2000  # in all group fields but the one with most
MAX_GROUP_PRODUCTS = 100_000_000
CHUNK_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Part:
    kind: str  # "spatial", "varying", "smooth" or "group"
    name: str  # of its term or field
    block: VarianceComponent
    columns: slice  # among all random coefficients

    def key(self, statistic: str) -> str:
        """Such as "varying_sd[age]"."""
        return f"{self.kind}_{statistic}" + ("" if self.kind == "spatial" else f"[{self.name}]")


class MixedModelStructure:
    """`basis` must have been built on the sample's own coordinates.

    The group field with most levels comes last, and is absorbed by the solver: it has no dense columns.
    """

    def __init__(
        self,
        sample: Sample,
        basis: Eigenvectors,
        varying: Sequence[str] = (),
        smooth: Sequence[str] = (),
        groups: Sequence[str] = (),
    ) -> None:
        self.sample, self.basis, self.linear = sample, basis, LeastSquares(sample.design, sample.response)
        self.interactions = Interactions.of(sample, basis, sample.terms_of(varying, tr("allowed to vary")))
        self.waves = _waves(sample, sample.terms_of(smooth, tr("a smooth term")), len(basis))
        found = {name: _levels(sample, name) for name in ([groups] if isinstance(groups, str) else groups)}
        self.groups = dict(sorted(found.items(), key=lambda item: len(item[1][0])))
        rows, spatial = len(sample), VarianceComponent(basis.values, basis.places / len(sample))
        blocks = [
            *(("varying" if at else "spatial", sample.names[at], spatial) for at in self.interactions.terms),
            *(
                ("smooth", sample.names[at], VarianceComponent(own.eigenvalues, 2 / rows))
                for at, own in self.waves.items()
            ),
            *(
                ("group", name, VarianceComponent.independent(len(own), len(own) / rows))
                for name, (own, _) in self.groups.items()
            ),
        ]
        ends = np.cumsum([len(block) for _, _, block in blocks])
        self.parts = [Part(*each, slice(end - len(each[2]), end)) for each, end in zip(blocks, ends)]
        self.dense_count = self.parts[-1].columns.start if self.groups else int(ends[-1])
        last = self.parts[-1]
        if self.groups and len(last.block) * self.width > MAX_GROUP_PRODUCTS:
            raise InputError(
                tr(
                    'The {count:,} values of "{name}" and the {columns:,} columns of the model are too many together. '
                    "Use coarser groups, or fewer eigenvectors or varying terms.",
                    count=len(last.block),
                    name=last.name,
                    columns=self.width,
                )
            )
        if sum(len(levels) for levels, _ in list(self.groups.values())[:-1]) > MAX_DENSE_LEVELS:
            raise InputError(
                tr(
                    "All group fields but the largest may have {most:,} values together. Use fewer.",
                    most=MAX_DENSE_LEVELS,
                )
            )

    @property
    def width(self) -> int:
        """Of `columns`."""
        return self.dense_count + len(self.sample.terms) + 1

    @property
    def chunk_rows(self) -> int:
        return min(max(CHUNK_ENTRIES // self.width, 1024), CHUNK_ROWS)

    def columns(self, rows: Indices | slice) -> Matrix:
        """[Z, X, y] for some rows."""
        design = self.sample.design[rows]
        table, start = np.empty((len(design), self.width)), len(self.interactions)
        self.interactions.columns(self.sample.coordinates[rows], design, table[:, :start])
        table[:, start:] = self.other_columns(rows)
        return table

    def other_columns(self, rows: Indices | slice) -> Matrix:
        """Those after the interactions. The predictors enter orthonormalised, and the response less its linear fit, so
        that no digits are lost."""
        design = self.sample.design[rows]
        return np.column_stack(
            [
                *(waves.at(design[:, at]) for at, waves in self.waves.items()),
                *(codes[rows, None] == np.arange(len(levels)) for levels, codes in list(self.groups.values())[:-1]),
                self.linear.basis[rows],
                self.linear.residuals[rows],
            ]
        )

    def additive(self, random: Vector, fixed: Vector) -> AdditiveModel:
        """The model with these coefficients of all parts, and of the orthonormalised predictors."""
        of = {(part.kind, part.name): random[part.columns] for part in self.parts}
        return AdditiveModel(
            self.linear.coefficients + self.linear.to_terms @ fixed,
            self.interactions,
            random[: len(self.interactions)].reshape(-1, len(self.basis)),
            {at: (waves, of["smooth", self.sample.names[at]]) for at, waves in self.waves.items()},
            {name: dict(zip(levels, map(float, of["group", name]))) for name, (levels, _) in self.groups.items()},
        )

    def spreads(self, part: Part, variances: Vector, alpha: float) -> Mapping[str, float]:
        """A part's standard deviation at a typical row, in the units of its effect or coefficient; and its alpha."""
        if part.kind == "group":
            return {part.key("sd"): float(np.sqrt(variances.mean()))}
        deviation = np.sqrt(variances.sum() / (2 if part.kind == "smooth" else self.basis.places))
        if part.kind == "varying":
            deviation /= self.interactions.deviations[self.parts.index(part)]
        return {part.key("sd"): float(deviation), part.key("alpha"): alpha}


def _waves(sample: Sample, smooth: Sequence[int], patterns: int) -> dict[int, CosineBasis]:
    """The curves share half of the spare rows. With a column for every row, the likelihood would have no maximum."""
    spare = len(sample) - len(sample.terms) - patterns
    return {
        at: CosineBasis.of(sample.design[:, at], sample.names[at], max(spare // (2 * len(smooth)), 2)) for at in smooth
    }


def _levels(sample: Sample, name: str) -> tuple[list[str], Indices]:
    levels, codes = np.unique(sample.labelled(name).astype(str), return_inverse=True)
    if name in (term.field for term in sample.terms if term.kind == "level"):
        raise InputError(tr('"{name}" is named both as a category and as a group. Choose one.', name=name))
    if not 2 <= len(levels) < len(sample):
        raise InputError(
            tr('The group field "{name}" needs at least two values, and fewer than there are rows.', name=name)
        )
    return levels.tolist(), codes
