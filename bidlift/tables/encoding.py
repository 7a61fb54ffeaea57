"""Which encoding a text file is in."""

import codecs
import re

# The longer marks come first, because UTF-32's begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [*(f"cp{n}" for n in (*range(1250, 1259), 874, 932, 949, 950)), "gb18030"]
# What other code pages turn into when read as cp1252: long runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|\b[À-ÿ]{3}\b|[^\W\d][£¥³¹¼½¾¿¡¯±¶¦¬]|[£¥³¹¼½¾¯±¶¦¬][^\W\d]|[\ufffdŸ]")
_FOREIGN_RUN = re.compile(r"[^\0-~]{4}")
# Code pages whose common letters are rare or impossible ones in cp1252, by how they then look.
_TELLTALES = {
    "cp1254": re.compile(r"[\0-~çöüÇÖÜâîû]*[ðþýÐÞÝ][\0-~çöüÇÖÜâîûðþýÐÞÝ]*\Z"),
    "cp1250": re.compile(r"(?s).*(?:ì[a-z]|\bÈ[a-z])"),
    "mac-roman": re.compile(r"(?s)(?!.*[\xa0-\xff]).*?(?:[a-z][ŽŠ]|[A-Za-z][‹‡ˆ‰Ÿ][a-z])"),
}
_SAMPLE_LINES = 500


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, by a byte-order mark or by UTF-16's zero bytes."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > min(len(start), 2000) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def guess_encoding(sample: bytes) -> str:
    """The encoding of whole lines of unmarked text.

    UTF-8 with a few stray bytes is called UTF-8, so that reading it fails at those bytes: under a code
    page it would read without a fault and give one name two spellings.
    """
    if _is_utf8(sample):
        return "utf-8"
    lines = [line for line in sample.splitlines() if not line.isascii()]
    sound = sum(map(_is_utf8, lines))
    words = dict.fromkeys(re.findall(rb"[^,;\t\n]*[\x80-\xff][^,;\t\n]*", _some(lines)))
    text = b"\n".join(words)
    if sound * 2 >= len(lines):
        return "utf-8"
    western = text.decode("cp1252", "replace")
    for name, telltale in _TELLTALES.items() if not sound and not _FOREIGN_RUN.search(western) else ():
        if telltale.match(western):
            return name
    # On a few accents a statistical guess is little better than chance, and cp1252 is the commonest.
    if not _NOT_WESTERN.search(western):
        return "utf-8" if sound else "cp1252"

    from charset_normalizer import from_bytes

    best = from_bytes(text, cp_isolation=_CODE_PAGES, preemptive_behaviour=False).best()
    return best.encoding if best else "cp1252"


def _some(lines: list[bytes]) -> bytes:
    step = max(1, len(lines) // _SAMPLE_LINES)
    return b"\n".join(line for line in lines[::step] if len(line) < 2000) or lines[0][:2000]


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True
