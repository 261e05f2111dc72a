"""A record: groups of series along time, with the mean that a test takes for granted."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse

from xr_spatialtests._numerics.design import Design

# The tests work with dense matrices of this side. A longer record is averaged in blocks, which
# keeps the low frequencies where a change shows, and brings the noise closer to a simple model.
MAX_BLOCKS = 150
# Directions of the mean that take less than this share of a block's variance are not refitted.
_NEGLIGIBLE_SHARE = 0.05
# A cubic, an autocorrelation and a variance.
_MIN_RESIDUAL_STEPS = 5


@dataclass(frozen=True, eq=False)
class Record:
    """Residuals of ``design`` by (component, step), in groups whose series share their noise.

    ``time`` is each step's true time, along which trends run.
    """

    groups: list[np.ndarray]
    design: Design
    time: np.ndarray
    max_blocks: int = MAX_BLOCKS

    def __len__(self) -> int:
        return len(self.design)

    def under(self, design: Design) -> "Record":
        """Return the record under a design that holds this one."""
        return replace(self, groups=[design.remove(group) for group in self.groups], design=design)

    def above(self, floor: np.ndarray | float) -> tuple["Record", np.ndarray]:
        """Return the groups whose block means vary by more than ``floor``, and which those are."""
        varying = self.averaged.sizes > floor
        return replace(self, groups=list(compress(self.groups, varying))), varying

    @property
    def sizes(self) -> np.ndarray:
        """The root mean square of each group."""
        return np.sqrt([np.mean(group**2) for group in self.groups])

    @property
    def has_enough_steps(self) -> bool:
        """Whether enough steps are left for a test, beside those that the mean takes."""
        design = self.blocks.design
        return len(design) - design.rank >= _MIN_RESIDUAL_STEPS

    @cached_property
    def blocks(self) -> "Blocks":
        """The blocks in which the record is tested."""
        return Blocks(self.design, self.max_blocks)

    @cached_property
    def averaged(self) -> "Record":
        """The record of block means."""
        blocks = self.blocks
        groups = [blocks.average(group) for group in self.groups]
        return Record(groups, blocks.design, blocks.means(self.time))


class Blocks:
    """Runs of consecutive steps, at most ``most`` of them; ``edges`` count steps.

    Steps that must be averaged go into two thirds as many. That costs a lasting change little
    power, halves the time, and better hides fast noise that lies over slow.
    """

    def __init__(self, design: Design, most: int) -> None:
        n_steps = len(design)
        self.width = 1 if n_steps <= most else -(-n_steps // (2 * most // 3))
        self.edges = np.linspace(0, n_steps, n_steps // self.width + 1).round().astype(int)
        self.sizes = np.diff(self.edges)
        self.fine = design
        self.design = design if self.width == 1 else self._averaged_design()

    def means(self, series: np.ndarray) -> np.ndarray:
        """Return the mean of each block."""
        return np.add.reduceat(series, self.edges[:-1], axis=-1) / self.sizes

    def _averaged_design(self) -> Design:
        scale, steps = self.sizes**-0.5, np.arange(len(self.fine))
        sums = sparse.csr_array((np.repeat(scale, self.sizes), steps, self.edges))
        cycle = sums @ self.fine.cycle_basis
        columns = np.c_[
            cycle.toarray() if sparse.issparse(cycle) else cycle, sums @ self.fine.term_basis
        ]
        shares, directions = np.linalg.eigh(columns @ columns.T)
        terms = scale[:, None] * directions[:, shares > _NEGLIGIBLE_SHARE]
        lags = np.rint(np.diff(self.means(self.fine.position)) / self.width).clip(1)
        return Design(np.r_[0, np.cumsum(lags)], terms=terms)

    def average(self, residuals: np.ndarray) -> np.ndarray:
        """Return the block means of the fine design's residuals, as residuals of the coarse one."""
        return residuals if self.width == 1 else self.design.remove(self.means(residuals))

    def columns(self, terms: np.ndarray) -> np.ndarray:
        """Return what terms by (term, step) add to the mean, by (term, block)."""
        return self.average(self.fine.remove(terms))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each step the value of its block."""
        return np.repeat(values, self.sizes, axis=-1)
