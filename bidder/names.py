"""One spelling for each place, domain, device, category and media type, in requests and in settings alike.

The caches are bounded in entries, and callers cut request text to `LONGEST` first.
"""

import contextlib
import re
from functools import lru_cache

import iso3166

LONGEST = 256

COUNTRIES = {
    code: country.alpha3 for country in iso3166.countries for code in (country.alpha2, country.alpha3)
} | {"UK": "GBR"}

# OpenRTB's device types. 1 is "a phone or a tablet", which older exchanges send for both.
DEVICE_TYPES = {
    "mobile": (1, 4, 5),
    "desktop": (2,),
    "tv": (3, 7),
    "phone": (4,),
    "tablet": (5,),
    "dooh": (8,),
}

_SYSTEM_SYNONYMS = {"ipados": "ios", "iphoneos": "ios", "mac": "macos", "macosx": "macos", "osx": "macos"}
_HOST = re.compile(r"(?:[a-z][a-z0-9+.-]*://|//)?(?:[^/?#@]*@)?[*.]*(?:www\.)?([^/?#:\s]*)")
_MIME_SYNONYMS = {
    "application/x-javascript": "application/javascript",
    "audio/mp3": "audio/mpeg",
    "image/jpg": "image/jpeg",
    "text/javascript": "application/javascript",
}


@lru_cache(maxsize=1024)
def country(text: str) -> str:
    """The three-letter code for a two- or three-letter one. Anything else is only put in capitals."""
    code = text.strip().upper()
    return COUNTRIES.get(code, code)


@lru_cache(maxsize=4096)
def region(text: str) -> str:
    """The subdivision without its country: MA for us-ma."""
    code = text.strip().upper()
    prefix, dash, rest = code.partition("-")
    return rest if dash and prefix in COUNTRIES else code


@lru_cache(maxsize=16_384)
def host(text: str) -> str:
    """The domain in a URL or a domain: lower case, and without `www.`."""
    found = _HOST.match(text.strip().lower())
    return found[1].rstrip(".") if found else ""


def spellings(domain: str) -> set[str]:
    """A domain of the settings, in its own script and in ASCII. Converting a request's would be slow."""
    name = host(domain)
    with contextlib.suppress(UnicodeError):
        if not name.isascii() or "xn--" in name:
            encoded = name.encode("idna")
            return {name, encoded.decode(), encoded.decode("idna")}
    return {name}


def host_and_parents(text: str) -> list[str]:
    family = [name := host(text)]
    while "." in name:
        family.append(name := name.partition(".")[2])
    return family


def device_types(entry: int | str) -> tuple[int, ...]:
    return (entry,) if isinstance(entry, int) else DEVICE_TYPES[entry]


def operating_system(text: str) -> str:
    name = "".join(text.lower().split())
    return _SYSTEM_SYNONYMS.get(name, name)


def category_and_parent(category: str) -> tuple[str, ...]:
    """Only the first IAB taxonomy shows the parent in the code: IAB7-39 is within IAB7."""
    code = category.upper()
    return (code, code.partition("-")[0]) if code.startswith("IAB") else (code,)


def mime(text: str) -> str:
    name = text.partition(";")[0].strip().lower()
    return _MIME_SYNONYMS.get(name, name)


def language(text: str) -> str:
    """The language without its region or script: en for en-GB."""
    return text.strip().lower().replace("_", "-").partition("-")[0]
