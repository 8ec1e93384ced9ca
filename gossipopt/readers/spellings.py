"""One word as several people type it."""

import re
import unicodedata
from collections.abc import Mapping


def spelling_key(text: str) -> str:
    """What is left of a word without case, letter width, spacing and a full stop at its end.

    >>> spelling_key("New  York."), spelling_key("Ｂｅｒｎ")
    ('new york', 'bern')
    """
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return re.sub(r"(?<=[^\W\d])\.$", "", plain)


def usual_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """For each text, the commonest spelling of its word."""
    usual: dict[str, str] = {}
    ranked = sorted(counts, key=lambda text: (-counts[text], text))
    return {text: usual.setdefault(spelling_key(text), text) for text in ranked}
