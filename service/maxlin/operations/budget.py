"""Limits on one request. Each step is estimated, and refused, before its time and memory are taken."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from maxlin.compute.numerics.arrays import Progress, quiet
from maxlin.errors import TooLargeError

Limit = Literal["numbers", "stations", "fit_stations", "joint_sites"]
_REMEDIES = {
    "numbers": "Split the places or the rows over several requests.",
    "stations": "Send those of one region.",
    "fit_stations": "Fit one region at a time.",
    "joint_sites": "Use a coarser raster or a smaller region.",
}


@dataclass
class Budget:
    """Without arguments there are no limits, as on the command line."""

    stations: float = inf
    fit_stations: float = inf
    joint_sites: float = inf
    numbers: float = inf
    seconds: float = inf
    unpacked_bytes: float = inf
    progress: Progress = quiet
    spent: float = 0.0

    def spend(self, seconds: float, pointer: str, remedy: str) -> None:
        """Count a step whose time `costs` has estimated."""
        self.spent += seconds
        if self.spent > self.seconds:
            detail = f"This needs about {self.spent:,.0f} s of work, and the limit is {self.seconds:g} s"
            raise TooLargeError("too_much_work", pointer, f"{detail} (MAXLIN_MAX_WORK_SECONDS). {remedy}")

    def admit(self, limit: Limit, amount: float, pointer: str, remedy: str = "", times: int = 1) -> None:
        """Refuse an amount past so many `times` a limit. `numbers` is for the reply, and any array of its
        size."""
        most = times * getattr(self, limit)
        what = limit.rpartition("_")[2]
        if amount > most:
            fact = f"This takes {int(min(amount, 1e18)):,} {what}, and the limit is {int(most):,}"
            setting = f"MAXLIN_MAX_{limit.upper()}"
            source = f"{times} times {setting}" if times > 1 else setting
            detail = f"{fact} ({source}). {remedy or _REMEDIES[limit]}"
            raise TooLargeError(f"too_many_{what}", pointer, detail)
