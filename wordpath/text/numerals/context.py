"""What the words around a number say about its kind."""

import re
from dataclasses import dataclass

from wordpath.text.numerals.patterns import COUNTING_WORD, DAY_TH
from wordpath.text.verbalize.tables import MONTHS, STREETS

MONTH = rf"(?:{'|'.join(MONTHS)})\b"
STREET = rf"(?:{'|'.join(STREETS)}|st|ave|rd|blvd)\b"
DIRECTION = r"(?:(?:north|south) ?(?:east|west)?|east|west)\b"
FUNCTION_WORD = (
    r"(?:a|an|the|this|that|these|those|my|your|his|her|its|our|their|me|you|him|us|them|it|i|we|"
    r"he|she|they|is|are|was|were|be|been|am|has|have|had|do|does|did|will|would|can|could|not|"
    r"and|or|but|if|as|so|at|by|for|from|in|of|on|to|with|up|down|out|off|what|which|who|some|any|"
    r"here|there)\b"
)
_WEEKDAY = r"(?:mon|tues|wednes|thurs|fri|satur|sun)day"

_MEASURE = "second|minute|hour|day|week|year|inch|foot|mile|ounce|pound|gallon|dollar|cent|page"

# A word that ends in s is taken for a plural, which the number before it counts.
_COUNTED = (
    rf" (?!{FUNCTION_WORD}|(?:please|yes|unless|always|works|sounds|suits)\b)"
    rf"(?:\w*[^\Ws']s|people|men|women|children|feet|percent|per|{_MEASURE})\b"
)
_PRICE = (
    r"\b(?:costs?|pric(?:e|es|ed)|pays?|paid|charged?|owes?|fee|fare|bill|rent|ticket|total|worth|"
    r"sold|sells?|buy|bought|spen[dt]|refund|balance|salary|earns?|cheap|sale|each|apiece)\b"
)
_CLOCK = (
    r"\b(?:alarm|time|meet\w*|appointment|opens?|closes?|starts?|ends?|leaves?|arrives?|wake|"
    rf"remind\w*|schedul\w+|booked|lunch|dinner|tomorrow|today|tonight|{_WEEKDAY})\b"
)
_DAY_PART = (
    r" (?:[ap] ?m|o'clock|sharp|tonight|at night|(?:in the|this) (?:morning|afternoon|evening))\b"
)
_CODE = r"number|code|zip|postcode|pin|account|extension|password|phone|mobile|cell|fax|reference"
_LABEL = r"room|flight|suite|apartment|unit|gate|route|highway|bus|order|box|ticket"


@dataclass(frozen=True)
class Said:
    """A rule's match in the text of a sentence."""

    match: re.Match[str]

    def __getitem__(self, group: str) -> str:
        return self.match[group] or ""

    @property
    def text(self) -> str:
        return self.match[0]

    def follows(self, pattern: str) -> bool:
        """Return whether the words just before the match fit a pattern."""
        start = self.match.start()
        return bool(
            re.search(rf"\b(?:{pattern}),? $", self.match.string[max(start - 80, 0) : start])
        )

    def precedes(self, pattern: str) -> bool:
        """Return whether the text after the match starts with a pattern, including its space."""
        return bool(re.compile(pattern).match(self.match.string, self.match.end()))

    def is_near(self, pattern: str) -> bool:
        start, end = self.match.span()
        return bool(re.compile(pattern).search(self.match.string, max(start - 80, 0), end + 40))

    @property
    def counts_something(self) -> bool:
        return self.precedes(_COUNTED)

    @property
    def may_be_price(self) -> bool:
        return self.is_near(_PRICE)

    @property
    def is_time_of_day(self) -> bool:
        if self.precedes(_DAY_PART):
            return True
        if self.counts_something or self.may_be_price:
            return False
        is_loose = self.follows("for|from|to|around|about|between|and|is|it's")
        return self.follows("at|until|till|by|before|after|since") or (
            is_loose and self.is_near(_CLOCK)
        )

    @property
    def is_code(self) -> bool:
        """Whether the words before it announce digits, as "room" and "my number is" do."""
        return self.follows(
            rf"{_LABEL}|(?:{_CODE})(?:'s| \w+|(?: \w+){{0,4}} (?:is|was))?|end(?:s|ing) (?:in|with)"
        )

    @property
    def is_small_change(self) -> bool:
        """Whether it ends an amount of money whose start has stayed in words."""
        return self.follows(f"{COUNTING_WORD} (?:dollar|euro)s?(?: and)?")

    @property
    def is_after_date(self) -> bool:
        return self.follows(f"{MONTH}(?: (?:the )?{DAY_TH})?(?: of)?")

    @property
    def may_be_month(self) -> bool:
        """The words "may" and "march" are verbs, unless a date is expected."""
        expected = rf"on|of|by|until|since|from|to|for|before|after|is|was|born|due|{_WEEKDAY}"
        is_verb = self.text.startswith(("may", "march")) and self.match.start() > 0
        return not is_verb or self.follows(expected)
