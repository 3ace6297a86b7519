"""Time zones in the standard library's classes, and times in the unit and zone of a fit."""

from __future__ import annotations

from datetime import timezone, tzinfo
from zoneinfo import ZoneInfo

import pandas as pd

from smcensored._errors import DataError, TimeUnitWarning, warn
from smcensored.data import library_internals

UNITS = ("s", "ms", "us", "ns")  # that pandas stores times in, from the coarsest


def standard(zone: tzinfo | None) -> tzinfo | None:
    """A zone of pytz or dateutil as the standard library's, if it has a name or a fixed offset."""
    if zone is None or isinstance(zone, ZoneInfo | timezone):
        return zone
    if (offset := zone.utcoffset(None)) is not None:
        return timezone(offset)
    name = getattr(zone, "zone", None) or library_internals.dateutil_zone_name(zone)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError):
        return zone


def in_zone(dates: pd.Series, zone: tzinfo | None, name: str) -> pd.Series:
    """New dates in the ``zone`` of the fitted column ``name``, which is None if that had none.

    If only one of the two has a zone, the times on the clock are kept, with a warning.
    """
    own = standard(dates.dt.tz)
    if own == zone:
        return dates
    if own is not None and zone is not None:
        return dates.dt.tz_convert(zone)
    if dates.isna().all():
        return dates.dt.tz_localize(zone)
    if zone is None:
        warn(
            f"'{name}' had no time zone in the fit, so the new dates are read as the clock shows "
            f"them in {own}. Say which clock is meant, as in .dt.tz_convert('UTC')"
            ".dt.tz_localize(None).",
            TimeUnitWarning,
        )
        return dates.dt.tz_localize(None)
    placed = dates.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    cause = f"'{name}' was in the time zone {zone} in the fit, and the new dates have none"
    advice = "Give them their zone, as in .dt.tz_localize('UTC')."
    if (unplaced := dates[placed.isna() & dates.notna()]).size:
        raise DataError(f"{cause}. The clocks there skip or repeat {unplaced.iloc[0]}. {advice}")
    warn(f"{cause}, so they are read as times there. {advice}", TimeUnitWarning)
    return placed


def in_unit(times: pd.Series, unit: str | None) -> pd.Series:
    """Dates or timedeltas stored in ``unit``; as they are if that cannot hold them exactly."""
    if unit in (None, times.dt.unit):
        return times
    try:
        converted = times.dt.as_unit(unit)
    except (ValueError, OverflowError):  # out of the range of nanoseconds
        return times
    return converted if ((converted == times) | times.isna()).all() else times
