"""Engineering units, as maps and DBC files spell them."""

_SPELLINGS = {  # In lower case, and so none with the prefix m or M.
    "V": "v volt volts vac vdc",
    "A": "a amp amps ampere",
    "W": "w watt watts",
    "°C": "c °c ºc ℃ degc",
    "°F": "°f ℉ degf",
    "m³/h": "m3/h",
    "km/h": "kph kmh",
    **{
        unit: unit.lower()
        for unit in ("kW", "Wh", "kWh", "VA", "kVA", "var", "kvar", "Hz", "kPa", "kg", "L/h")
    },
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def usual(unit: str) -> str:
    """Its SI spelling, if it is known."""
    return _UNITS.get(unit.lower().replace(" ", ""), unit.strip())
