"""Link speeds in the words of network maps: `OC192/STM64`, `2x10 Gbps`, `GigE`, `4800 bit/s`."""

import re
from functools import lru_cache

from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.units import parse_rate

_OC1_BPS = 51_840_000
_NAMED = {
    r"(?:t|ds)-?1": 1_544_000,
    r"(?:t|ds)-?3": 44_736_000,
    r"e-?1": 2_048_000,
    r"e-?3": 34_368_000,
    r"10base-?[a-z]\w*": 10_000_000,
    r"fast[ -]?ethernet|fe|100base-?[a-z]\w*": 100_000_000,
    r"gigabit(?: ?ethernet)?|gig-?e|gbe|ge|1000base-?[a-z]\w*": 1_000_000_000,
    r"ten[ -]?gig(?:abit(?: ?ethernet)?|-?e)?": 10_000_000_000,
}
_NUMBER = r"\d+(?:[.,]\d+)?"
_SPEED = re.compile(
    r"(?<![a-z\d.,])(?:(?:(?P<times>\d{1,3})|n) ?[x×*] ?)?(?:"
    r"(?P<carrier>oc|sts|stm)[- ]?(?P<level>\d{1,4})c?"
    rf"|(?P<number>{_NUMBER})(?: ?(?:[-/]|to) ?{_NUMBER})?[ -]?"
    r"(?P<prefix>[kmgt])(?:(?:ilo|ega|iga|era)?b(?:its?)?(?:p?s|/s(?:ec)?)?|ps"
    r"|(?<=g)(?:b?e|ig-?e?|base\w*)|)"
    r"|(?P<bits>\d{1,3}(?:[., ]\d{3})+|\d+)(?:\.0{1,2})?[ -]?"
    r"(?:bps|b(?:its?)?(?:/| per )s(?:ec(?:ond)?)?|baud)"
    rf"|(?P<named>{'|'.join(_NAMED)})"
    r")(?: ?[x×*] ?(?P<times_after>\d{1,3}))?(?![a-z\d])"
)


@lru_cache(maxsize=1024)
def speed_in_label(label: str) -> int | None:
    """The first speed that the text names, in bit/s. Of a range it is the lower end."""
    match = _SPEED.search(label[:200].lower())
    if match is None:
        return None
    if match["carrier"]:
        speed = int(match["level"]) * _OC1_BPS * (3 if match["carrier"] == "stm" else 1)
    elif match["bits"]:
        speed = int(re.sub(r"\D", "", match["bits"]))
    elif match["named"]:
        speed = next(bps for name, bps in _NAMED.items() if re.fullmatch(name, match["named"]))
    else:
        try:
            speed = parse_rate(f"{match['number']}{match['prefix']}bps")
        except InputError:
            return None  # A label is free text: the link counts as one with no capacity.
    return speed * int(match["times"] or match["times_after"] or 1) or None
