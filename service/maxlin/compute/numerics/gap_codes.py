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


def surely_codes(values: Floats) -> Bools:
    """Which of some coordinates or covariates are codes. A height of 999 is real, so only negative ones
    count."""
    candidates = np.unique(values[(values < 0) | (values >= FILL_VALUES)])
    return np.isin(values, [value for value in candidates.tolist() if is_code(value)])
