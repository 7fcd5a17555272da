"""The units in which scientific formats state lengths and times, by their many spellings."""

from __future__ import annotations

ANGSTROM, MICROMETRE, MILLIMETRE = 1e-10, 1e-6, 1e-3
_METRES = {
    "pm picometer": 1e-12,
    "å angstrom": ANGSTROM,
    "nm nanometer": 1e-9,
    "µm μm um \\u00b5m micron micrometer": MICROMETRE,
    "mm millimeter": MILLIMETRE,
    "cm centimeter": 1e-2,
    "in inch": 0.0254,
    "m meter": 1.0,
}
_SECONDS = {
    "µs μs us usec microsecond": 1e-6,
    "ms msec millisecond": 1e-3,
    "s sec second": 1.0,
    "min minute": 60.0,
    "h hr hour": 3600.0,
}


def metres(unit: object) -> float | None:
    """Return the metres in a unit of length, such as "µm" or "microns"; None if it is unknown."""
    return _look_up(_METRES, unit)


def seconds(unit: object) -> float | None:
    """Return the seconds in a unit of time, such as "ms" or "minutes"; None if it is unknown."""
    return _look_up(_SECONDS, unit)


def _look_up(sizes: dict[str, float], unit: object) -> float | None:
    word = str(unit).strip().lower().replace("metre", "meter")
    by_name = {name: size for names, size in sizes.items() for name in names.split()}
    return by_name.get(word) or by_name.get(word.removesuffix("s"))
