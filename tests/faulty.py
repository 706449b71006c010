"""The bundled, simulated rain as data frames, with and without faults."""

import warnings
from functools import cache

import pandas as pd

import maxlin
from tests.support import EXAMPLE


def example_table(name):
    return pd.read_csv(EXAMPLE / name, comment="#", index_col="date")


@cache
def example_model():
    with warnings.catch_warnings(action="ignore"):
        return maxlin.fit(EXAMPLE / "series.csv", EXAMPLE / "stations.csv", family="brown_resnick")


def faulty_history():
    """Ten years, in which S07 reads ten times too much for a year and a half."""
    history = example_table("series.csv")
    history.loc["2007-01-01":"2008-06-30", "S07"] *= 10
    return history
