"""Latitude and longitude: their names, how they are written, and how to tell them without names."""

import re

import numpy as np

from dgdnet_optim.arrays import Array, Mask

LATITUDE = re.compile(r"(?:gps|geo)?(?:lat|latitude|latitud|latitudine|breite|breitengrad)(?:deg|dd)?")
LONGITUDE = re.compile(r"(?:gps|geo)?(?:lon|lng|long|longitude|longitud|longitudine|länge|längengrad)(?:deg|dd)?")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?)\s*{_PART}(?:[°º\s]\s*(?:{_PART}(?:['′’\s]\s*(?:{_PART}(?:[\"″”]|'')?)?)?)?)?\s*([NSEW]?)"
)


def parse_angle(cell: str) -> float | None:
    """Degrees as a GPS receiver shows them: 52.5°, 13.4 W, N52 30.5 or 52°30'15"N."""
    if not (match := _ANGLE.fullmatch(cell)):
        return None
    before, *parts, after = match.groups("")
    degrees, minutes, seconds = (float(part.replace(",", ".") or 0) for part in parts)
    if (before and after) or max(minutes, seconds) > 60:
        return None
    return (-1 if before + after in ("S", "W", "-") else 1) * (degrees + minutes / 60 + seconds / 3600)


def in_range(degrees: Array) -> Mask:
    """Which rows can be a latitude and a longitude. Some count longitudes from 0 to 360."""
    return np.asarray((np.abs(degrees[:, 0]) <= 90) & (degrees[:, 1] >= -180) & (degrees[:, 1] <= 360))


def look_like_degrees(points: Array) -> bool:
    """Whether points lie within a degree of each other and away from the origin, as those of one town do."""
    if points.shape[1] < 2 or len(points) < 2:
        return False
    flat = points[:, :2]
    fits = in_range(flat).all() or in_range(flat[:, ::-1]).all()
    return bool(fits and np.ptp(flat, axis=0).max() < 1 and np.abs(flat).max() > 5)
