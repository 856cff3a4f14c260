"""The words for signs, currencies, units and abbreviations."""

from typing import NamedTuple


class Currency(NamedTuple):
    """The names of a currency and of its hundredth part, each in the singular and the plural."""

    unit: tuple[str, str]
    small_unit: tuple[str, str]


_CENT = ("cent", "cents")
CURRENCIES = {
    "$": Currency(("dollar", "dollars"), _CENT),
    "\N{POUND SIGN}": Currency(("pound", "pounds"), ("penny", "pence")),
    "\N{EURO SIGN}": Currency(("euro", "euros"), _CENT),
    "\N{YEN SIGN}": Currency(("yen", "yen"), ("sen", "sen")),
    "\N{INDIAN RUPEE SIGN}": Currency(("rupee", "rupees"), ("paisa", "paise")),
}

SCALES = ("thousand", "million", "billion", "trillion")
SHORT_SCALES = dict(zip("kmbt", SCALES, strict=True)) | {"mn": "million", "bn": "billion"}

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)

SIGNS = {
    "&": ["and"],
    "%": ["percent", "per cent"],
    "+": ["plus"],
    "@": ["at"],
    "=": ["equals"],
    "<": ["less than"],
    ">": ["greater than", "more than"],
    "\N{DEGREE SIGN}": ["degrees"],
    "\N{MULTIPLICATION SIGN}": ["times", "by"],
    "\N{DIVISION SIGN}": ["divided by"],
    "\N{PLUS-MINUS SIGN}": ["plus or minus"],
    "\N{ALMOST EQUAL TO}": ["approximately", "about"],
    "\N{SECTION SIGN}": ["section"],
    "\N{PER MILLE SIGN}": ["per mille"],
    "\N{SUPERSCRIPT TWO}": ["squared"],
    "\N{SUPERSCRIPT THREE}": ["cubed"],
} | {sign: [currency.unit[1], currency.unit[0]] for sign, currency in CURRENCIES.items()}

TITLES = {"mr": "mister", "mrs": "missus", "dr": "doctor"}

# Each of these is also read as it is written, or letter by letter.
ABBREVIATIONS = {short: [title] for short, title in TITLES.items()} | {
    "dr": ["doctor", "drive"],
    "st": ["saint", "street"],
    "approx": ["approximately"],
    "ave": ["avenue"],
    "blvd": ["boulevard"],
    "capt": ["captain"],
    "corp": ["corporation"],
    "dept": ["department"],
    "e.g": ["for example"],
    "etc": ["et cetera"],
    "i.e": ["that is"],
    "inc": ["incorporated"],
    "jr": ["junior"],
    "lt": ["lieutenant"],
    "ltd": ["limited"],
    "mt": ["mount"],
    "prof": ["professor"],
    "rd": ["road"],
    "sgt": ["sergeant"],
    "sr": ["senior"],
    "vs": ["versus"],
}
# These abbreviations never end a sentence.
NEVER_LAST = ("approx", "capt", "lt", "mt", "prof", "sgt", "vs")
STREETS = ("street", "avenue", "road", "lane", "drive", "boulevard", "terrace", "parkway", "court")
ADDRESS_ENDINGS = ("dr", "st")  # After a name, these take their second reading.

BEFORE_NUMBER = {"no": "number", "vol": "volume", "fig": "figure", "ch": "chapter", "p": "page"}


def _units(names: str) -> dict[str, tuple[str, str]]:
    """Read entries such as "ft=foot/feet". Without a plural, the first word takes an s."""
    table: dict[str, tuple[str, str]] = {}
    for entry in names.split(","):
        shorts, name = entry.strip().split("=")
        singular, _, plural = name.partition("/")
        first, space, rest = singular.partition(" ")
        table |= dict.fromkeys(shorts.split(), (singular, plural or f"{first}s{space}{rest}"))
    return table


# These are units wherever they stand. Case matters, as in "mW" and "MW".
PLAIN_UNITS = _units(
    "kg Kg KG=kilogram, mg=milligram, mcg \u00b5g \u03bcg=microgram, lb lbs=pound, oz=ounce,"
    "km Km=kilometer, cm=centimeter, nm=nanometer, ft=foot/feet, yd=yard, ml mL=milliliter,"
    "tsp=teaspoon, tbsp=tablespoon, hr hrs=hour, mins=minute, secs=second, kcal=kilocalorie,"
    "mph MPH=mile per hour, km/h kph kmh=kilometer per hour, m/s=meter per second,"
    "rpm RPM=revolution per minute, bpm=beat per minute, fps=frame per second, dB=decibel,"
    "Hz=hertz/hertz, kHz=kilohertz/kilohertz, MHz=megahertz/megahertz, GHz=gigahertz/gigahertz,"
    "kW=kilowatt, MW=megawatt, kWh=kilowatt hour/kilowatt hours, Mbps=megabit per second,"
    "m\u00b2=square meter/square meters, km\u00b2=square kilometer/square kilometers,"
    "ft\u00b2=square foot/square feet, m\u00b3=cubic meter/cubic meters,"
    "\u00b0C=degree celsius, \u00b0F=degree fahrenheit, \N{CENT SIGN}=cent"
)
# These are units only after a number.
UNITS = PLAIN_UNITS | _units(
    "g=gram, m=meter, mm=millimeter, mi=mile, l L=liter, gal=gallon, h=hour, min=minute,"
    "s sec=second, ms=millisecond, V=volt, W=watt, mA=milliamp, p=penny/pence, \u00b0=degree,"
    "kB KB=kilobyte, MB=megabyte, GB=gigabyte, TB=terabyte, USD=dollar, EUR=euro, GBP=pound"
)
