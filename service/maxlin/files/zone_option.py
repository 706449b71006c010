"""The option `timezone`: the zone of times that state none, and what a file's own names stand for."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo

from maxlin.errors import InvalidError, quoted
from maxlin.files import zones


@dataclass(frozen=True)
class ZoneOption:
    default: tzinfo | None
    by_name: dict[str, tzinfo]
    """From parts such as CST=-06:00, with the names in lower case."""

    @classmethod
    def of(cls, text: str | None) -> "ZoneOption":
        by_name = {}
        for part in filter(str.strip, (text or "").split(";")):
            name, _, spelling = map(str.strip, part.rpartition("="))
            if (zone := zones.region(spelling) or zones.known(spelling)) is None:
                fact = f"{quoted(spelling)} does not name one zone."
                remedy = (
                    "Set `timezone` to a name such as America/Chicago, or to an offset such as UTC-06:00."
                )
                raise InvalidError("invalid_option", "/timezone", f"{fact} {remedy}")
            by_name[name.casefold()] = zone
        return cls(by_name.pop("", None), by_name)

    def stated(self, name: str) -> tzinfo | None:
        """The zone of a name that the file gives, if that is clear without the default."""
        return self.by_name.get(name.casefold()) or zones.known(name)

    def zone(self, name: str, year: int, names: Collection[str]) -> tzinfo | None:
        """The zone of times in about this year that the file gives this name, among its other `names`.

        The default settles the abbreviations that it uses itself, and a name that alone is unclear.
        """
        if zone := self.stated(name):
            return zone
        if self.default is None or not name or zones.is_local(name):
            return self.default
        for month in (1, 7):  # winter and summer
            moment = datetime(year, month, 15, tzinfo=self.default)
            if (moment.tzname() or "").casefold() == name.casefold():
                return timezone(moment.utcoffset() or timedelta())
        unclear = [other for other in names if other and not self.stated(other)]
        return self.default if unclear == [name] else None
