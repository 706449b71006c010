"""A D-norm of each family."""

import pytest

from tests.support import BROWN_RESNICK, EXTREMAL_T, LOGISTIC, array, family_of, smith

ANY_SITES = [
    {"family": "independence"},
    {"family": "complete_dependence"},
    LOGISTIC,
    {"family": "marshall_olkin", "weight": 0.4},
    BROWN_RESNICK,
    smith(1),
    EXTREMAL_T,
    {"family": "generator", "samples": [[1, 2, 0], [0.5, 0.1, 3], [2, 1, 1]], "locations": [0, 0.5, 1]},
]
TWO_SITES = [
    {"family": "asymmetric_logistic", "lambda": 3, "asymmetry": [0.3, 0.9]},
    {"family": "negative_logistic", "theta": 1.7},
    {"family": "husler_reiss", "a": 0.9},
    {"family": "pickands", "w": [0, 0.3, 0.6, 1], "a": [1, 0.75, 0.7, 1]},
    {"family": "generator", "samples": [[1, 2], [0.5, 0], [2, 1]]},
]
FAMILIES = ANY_SITES + TWO_SITES
each_family = pytest.mark.parametrize("dnorm", FAMILIES, ids=family_of)


def norms(dnorm, points, locations=(0, 0.7)):
    return array("dnorm", "norms", dnorm=dnorm, points=points, locations=list(locations))
