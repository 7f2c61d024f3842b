"""Units of measurement, as they are written below a header or after a value."""

import re
from collections.abc import Sequence

_SYMBOL = re.compile(r"[smghlVAWKCFNJL]")
_UNIT = re.compile(
    r"""[\[(].*[\])] | .*[°%µμ²³^℃‰Ω].* | \*[CF] | [^\W\d]\w{0,4}/[^\W\d][\w/]{0,5} | 1/\w+ | -+ | [$€£]
    | deg(?:rees?)?[ _]?[a-z]? | [kmcnu]?m[23]?(?:[ ]\w{1,2}-\d)* | [kmg]?(?:wh?|hz|pa|j|var?)(?<!^w)(?<!^j)(?:[ ]m-2)?
    | [kmun][gsvaln] | [mk]?ah | hpa | m?bar | mb | psi | atm | mmhg | inhg | pp[mbt] | dbm? | dba | lu?x | rpm | rad
    | m?sec(?:ond)?s? | min(?:ute)?s | mn | hrs? | hours | days | dy | mo | yrs? | years | utc | ft | nmi | mph | kph
    | kts? | knots | lbs? | volts? | amps? | watts? | ohms? | met(?:er|re)s? | celsius | kelvin | percent | pct | psu
    | feet | inch(?:es)? | miles | cfs | (?:kilo)?grams? | lit(?:er|re)s? | fahrenheit | pascal | grad | sekunden
    | minuten | stunden | prozent | ntu | usd | eur | gbp | unitless | none | hh:mm.* | yyyy.* | dd.mm.* | mm.dd.*""",
    re.IGNORECASE | re.VERBOSE,
)


def is_unit(word: str) -> bool:
    return bool(_SYMBOL.fullmatch(word) or _UNIT.fullmatch(word))


def are_units(cells: Sequence[str]) -> bool:
    """Whether at least half of the words are units. Single letters may be names, so alone they must all be units."""
    words = [cell for cell in cells if cell not in ("", "1")]
    units = list(filter(is_unit, words))
    if all(map(_SYMBOL.fullmatch, units)):
        return bool(units) and len(units) == len(words)
    return 2 * len(units) >= len(words)
