"""Finds when a flow ended."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import cached_property
from typing import TypeGuard
from zoneinfo import ZoneInfo

from schemas.inputs.dates import parse_date
from schemas.inputs.declaration import ABSENT, DateOrder, Find, Format, Start
from schemas.inputs.numbers import exact_number
from schemas.inputs.options import InputOptions
from schemas.inputs.problems import Problem, shown

_END_OF_TIME_MS = 253_402_300_800_000  # The year 10000.
DAY = 86_400_000_000  # In microseconds.
_MICROSECONDS = {"s": Decimal(10**6), "ms": Decimal(1000), "us": Decimal(1), "ns": Decimal("0.001")}
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_STOPWATCH = re.compile(r"(?:([0-9]{1,4})d +)?([0-9]{1,6}):([0-9]{2}):([0-9]{2}(?:\.[0-9]{1,9})?)")


class TimeReader:
    """Serves one file or message: `date_order` looks through it, and `arrival` is its Kafka time in ms."""

    def __init__(
        self,
        options: InputOptions,
        date_order: Callable[[], DateOrder | None],
        arrival: Callable[[], int | None] | None,
    ) -> None:
        self._options = options
        self._zone = UTC if options.timezone == "UTC" else ZoneInfo(options.timezone)
        self._find_order = date_order
        self._arrival = arrival
        self.inferred_order: DateOrder | None = None

    def end(self, format: Format, find: Find) -> int:
        """Epoch milliseconds."""
        doubtful = None
        for field, clock in zip(format.time_fields, format.end, strict=True):
            value = find(field)
            if value is ABSENT or value is None or (format.nodes != "any" and _is_unset(value)):
                continue
            moment = self._moment(field, value, format)
            length = _duration(clock, find(clock.duration)) if isinstance(clock, Start) else 0
            end = min(max(moment + length, 0) // 1000, _END_OF_TIME_MS - 1)
            if moment >= DAY or format.nodes == "any":
                return end
            # Exporters write 0, often in local time, for a time that they lack. Another field may know it.
            doubtful = end if doubtful is None else doubtful
        if doubtful is not None:
            return doubtful
        if (arrival := self.arrival()) is not None:
            return arrival
        raise Problem(
            "no_time",
            f"the {format.name} record has no time ({format.time_fields[0]}), and no Kafka timestamp "
            "stands in; export a time, or name its field in input.time_field",
        )

    def arrival(self) -> int | None:
        time = self._arrival() if self._arrival else None
        return time if is_valid_time(time) else None

    def _moment(self, field: str, value: object, format: Format) -> int:
        try:
            if (number := exact_number(value)) is not None:
                moment = self._from_number(number, format)
            elif isinstance(value, str) and len(value) < 100:
                moment = parse_date(value.strip(), self._zone, lambda ask: self._order(ask, value, format))
            else:
                raise ValueError(field)
        except (ValueError, OverflowError):
            raise Problem(
                "bad_time",
                f"{field} is {shown(value)}: neither an epoch time nor a date such as 2024-01-31T10:00:00Z",
            ) from None
        # Local midnight of 1970 lies up to a day before the epoch.
        if not -DAY < moment < _END_OF_TIME_MS * 1000:
            raise Problem("bad_time", f"{field} is {shown(value)}: outside the years 1970 to 9999")
        return moment

    def _from_number(self, number: Decimal, format: Format) -> int:
        unit = self._options.time_unit
        if number < 0:
            return -DAY
        if unit == "spreadsheet" or (unit == "auto" and format.calendar and 25_569 < number < 100_000):
            local = _SPREADSHEET_EPOCH + timedelta(milliseconds=round(number * 86_400_000))
            return round(local.replace(tzinfo=self._zone).timestamp() * 1000) * 1000
        if unit == "auto":
            unit = "s" if number < 10**11 else "ms" if number < 10**14 else "us" if number < 10**17 else "ns"
        return int(number * _MICROSECONDS[unit])

    @cached_property
    def _shown_order(self) -> DateOrder | None:
        self.inferred_order = self._find_order()
        return self.inferred_order

    def _order(self, ambiguous: bool, text: str, format: Format) -> DateOrder | None:
        if self._options.date_order != "auto":
            return self._options.date_order
        if not ambiguous:
            return None
        if order := self._shown_order or format.date_order:
            return order
        raise Problem(
            "ambiguous_date",
            f"the day and month of {shown(text)} are ambiguous; "
            "set input.date_order to day-first or month-first",
        )


def is_valid_time(milliseconds: int | None) -> TypeGuard[int]:
    return milliseconds is not None and 0 <= milliseconds < _END_OF_TIME_MS


def _is_unset(value: object) -> bool:
    return isinstance(value, str) and (value in ("", "-") or value.startswith("0000-00-00"))


def _duration(clock: Start, value: object) -> int:
    if value is ABSENT or value is None or _is_unset(value):
        return 0
    if (number := exact_number(value)) is not None:
        microseconds = number * clock.unit_microseconds
    elif isinstance(value, str) and (match := _STOPWATCH.fullmatch(value)):
        days, hours, minutes, seconds = map(Decimal, match.groups("0"))
        microseconds = (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 10**6
    else:
        raise Problem("bad_time", f"{clock.duration} is {shown(value)}, which is not a duration")
    if not 0 <= microseconds <= clock.longest_seconds * 10**6:
        return 0
    return int(microseconds.to_integral_value(ROUND_HALF_UP))
