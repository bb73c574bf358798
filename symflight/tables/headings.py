"""A column's name and unit, from its heading."""

import re
import unicodedata
from dataclasses import dataclass

_UNIT_IN_HEADER = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|\s/\s(.+)|\sin\s(\S+))")
_UNIT_SUFFIX = re.compile(
    r"(.+?)[_ /](ms|us|μs|ns|s|sec|millis|micros|rpm|dps|deg|rad|[uμn]T|m?V|m?A|(?:rad|deg)[_/]s)",
    re.IGNORECASE,
)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_SPELT = {"ut": "uT", "μt": "uT", "nt": "nT", "mv": "mV", "v": "V", "ma": "mA", "a": "A"}


@dataclass(frozen=True)
class Heading:
    text: str
    name: str  # the text without its unit
    unit: str | None


def folded(name: str) -> str:
    plain = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\s_]+", "_", "".join(plain).strip().casefold())


def parse_heading(text: str, unit_below: str = "") -> Heading:
    text = " ".join(text.replace("\ufeff", "").replace("\u200b", "").split())
    name, unit = text, text if text.lower() in ("ms", "us", "millis", "micros") else ""
    match = _UNIT_IN_HEADER.fullmatch(text.translate(_WIDE_BRACKETS))
    if match and not re.fullmatch(r"[\d,]*", match[match.lastindex or 0]):  # gyro[0] has an index
        name, unit = match[1], match[match.lastindex or 0]
    elif match := _UNIT_SUFFIX.fullmatch(unicodedata.normalize("NFKC", text)):
        name, unit = match[1], match[2].replace("_", "/")
    unit = unit.strip("-") or unit_below.strip().strip("()[]-")
    return Heading(text, name, _unit(unit) if unit else None)


def _unit(text: str) -> str:
    """A heading in capitals has lost its unit's case, and nobody logs in megaseconds."""
    lower = unicodedata.normalize("NFKC", text.strip()).lower()
    is_plain = re.fullmatch(r"[mμun]?s|(rad|deg|°|m)/s\^?2?|rad|deg|rpm", lower)
    return lower if is_plain else _SPELT.get(lower, text.strip())
