"""The numbers that loggers and agencies write for a gap.

Looking like a code is seldom enough. Each user of this rule adds its own evidence, such as that the number
lies far from the other readings, or is far commoner than those next to it.
"""

import re

import numpy as np

from maxlin.compute.numerics.arrays import Bools, Floats

FILL_VALUES = 1e19
"""From here on a number is some format's fill value, such as NetCDF's 9.96921e36."""

_CODE = re.compile(
    r"-9{2,}(\.9+)?|-8{3,}|9{3,}(\.9+)?|8{4,}"  # rows of one digit
    r"|-9\.99+|9\.999+|99\.99+"  # the same in a field with decimals
    r"|-?3276[78]|65535"  # the ends of 16 bits
)
_REPEATED_DIGIT = re.compile(r"99|([789])\1\1+")
_LARGEST_READING = 1e12
"""If even the least value is larger than this, huge numbers are the readings' own."""
_AT_EACH_END = 4
_FEWEST_COPIES = 3
"""A lone 99.9 may well be a storm, so what only may be a code must stand so often."""
_ABOVE_THE_REST = 1.3
"""99.99 is not far from some real readings. From this factor on it counts if it comes again."""


def _written(value: float) -> str:
    return f"{value:.12g}"


def is_code(value: float) -> bool:
    """Whether a number is a usual code, such as −999 or 99.99."""
    return abs(value) >= FILL_VALUES or bool(_CODE.fullmatch(_written(value)))


def may_be_code(value: float) -> bool:
    """Whether a number is a code, or one such as 99.9 or 777 that is as likely to be a reading."""
    digits = re.sub(r"\D", "", _written(value))
    return is_code(value) or (
        bool(_REPEATED_DIGIT.fullmatch(digits)) and (len(digits) > 2 or abs(value) > 10)
    )


def codes_apart(values: Floats, declared: list[float]) -> list[float]:
    """The codes at either end of some values that lie apart from the rest, beside the `declared` ones."""
    distinct = np.setdiff1d(values[np.isfinite(values)], declared)
    fills = np.abs(distinct) >= FILL_VALUES
    fills &= np.abs(distinct).min(initial=np.inf) < _LARGEST_READING
    others = distinct[~fills]
    ends = np.union1d(others[:_AT_EACH_END], others[-_AT_EACH_END:]).tolist()
    counts = {value: int((values == value).sum()) for value in ends if may_be_code(value)}
    suspects = [value for value, count in counts.items() if is_code(value) or count >= _FEWEST_COPIES]
    rest = np.setdiff1d(others, suspects)
    low, high = (rest[0], rest[-1]) if len(rest) else (0, 0)

    def is_apart(value: float) -> bool:
        far_below = value < 0 <= low or value < low - (high - low)
        far_above = value > high + 2 * max(high - low, high)
        recurs = not value.is_integer() and value > _ABOVE_THE_REST * high and counts[value] > 1
        return abs(value) < FILL_VALUES and (far_below or far_above or recurs)

    return [*distinct[fills].tolist(), *filter(is_apart, suspects)]


def surely_codes(values: Floats) -> Bools:
    """Which of some coordinates or covariates are codes. A height of 999 is real, so only negative ones
    count."""
    candidates = np.unique(values[(values < 0) | (values >= FILL_VALUES)])
    return np.isin(values, [value for value in candidates.tolist() if is_code(value)])
