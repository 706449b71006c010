"""Limits on one request. Each step is estimated, and refused, before its time and memory are taken."""

from dataclasses import dataclass
from math import inf

from maxlin.compute.numerics.arrays import Progress, quiet
from maxlin.errors import TooLargeError


@dataclass
class Budget:
    """Without arguments there are no limits, as on the command line."""

    stations: float = inf
    fit_stations: float = inf
    joint_sites: float = inf
    numbers: float = inf
    seconds: float = inf
    progress: Progress = quiet
    spent: float = 0.0
    last: tuple[str, str] = ("", "")
    """The pointer and the remedy of the latest step."""

    def spend(self, seconds: float, pointer: str, remedy: str) -> None:
        """`seconds` is an estimate from `costs`."""
        self.spent += seconds
        self.last = pointer, remedy
        if self.spent > self.seconds:
            detail = f"This needs about {self.spent:,.0f} s of work, and the limit is {self.seconds:g} s"
            raise TooLargeError("too_much_work", pointer, f"{detail} (MAXLIN_MAX_WORK_SECONDS). {remedy}")

    def hold(
        self,
        numbers: float,
        pointer: str,
        remedy: str = "Split the places or the rows over several requests.",
    ) -> None:
        """For the reply, and for any array of its size."""
        _within(numbers, self.numbers, "numbers", "MAXLIN_MAX_NUMBERS", pointer, remedy)

    def admit_stations(self, count: int, pointer: str) -> None:
        _within(count, self.stations, "stations", "MAXLIN_MAX_STATIONS", pointer, "Send those of one region.")

    def admit_fitted(self, count: int, pointer: str) -> None:
        _within(
            count,
            self.fit_stations,
            "stations",
            "MAXLIN_MAX_FIT_STATIONS",
            pointer,
            "Fit one region at a time.",
        )

    def admit_joint(self, count: int, pointer: str) -> None:
        """For sites whose covariance matrix is held whole."""
        _within(
            count,
            self.joint_sites,
            "sites",
            "MAXLIN_MAX_JOINT_SITES",
            pointer,
            "Use a coarser raster or a smaller region.",
        )


def _within(amount: float, limit: float, what: str, setting: str, pointer: str, remedy: str) -> None:
    if amount > limit:
        detail = (
            f"This takes {int(min(amount, 1e18)):,} {what}, and the limit is {int(limit):,} ({setting}). "
            f"{remedy}"
        )
        raise TooLargeError(f"too_many_{what}", pointer, detail)
