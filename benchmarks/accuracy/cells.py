"""Figures as the cells of a table."""

import numpy as np


def percent(cases):
    """The share of the cases that are true."""
    return f"{100 * np.mean(cases):.1f} %" if len(cases) else "no cases"


def counted(cases):
    """How many of the cases are true, where they are so few that their number matters."""
    return f"{np.count_nonzero(cases)} of {len(cases)}"


def ratio(losses):
    """The first loss, which is maxlin's, over the least of the others."""
    return f"{losses[0] / min(losses[1:]):.3f}"


def outside(quantiles, seen):
    """The shares of the outcomes under and over the 90 % interval, for quantiles [case][level]."""
    return percent(seen < quantiles[:, 0]), percent(seen > quantiles[:, -1])


def side_by_side(rows):
    """One row, in which each cell has the figures of several."""
    return [" / ".join(cells) for cells in zip(*rows, strict=True)]
