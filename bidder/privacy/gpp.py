"""The IAB's Global Privacy Platform string, its US sections, and the older US Privacy string."""

import re
from typing import NamedTuple

from bidder.privacy.bits import BitReader, UnreadableStringError, split

TCF_EU, US_PRIVACY = 2, 6
"""Two section ids."""

_HEADER = 3 << 6 | 1  # Its type, then its version.
_OPTED_OUT, _UNDEFINED = 1, 3
_GPC_SUBSECTION = 1
_US_PRIVACY = re.compile(r"1[YN-]{3}", re.I)


class _Layout(NamedTuple):
    notices: int
    """The two-bit fields between the version and the opt-outs."""
    opt_outs: int = 2
    """Of sale, sharing and targeted ads, those that the section has. They stand side by side."""
    has_gpc: bool = True
    versions: tuple[int, ...] | None = (1,)
    """None for the newer sections, whose first field is the version of a contract, not of the layout."""


_US_SECTIONS = {
    7: _Layout(6, opt_outs=3, versions=(1, 2)),  # National
    # CA, CO, CT, MT, OR, TX, DE, NE, NH, NJ, TN, MN
    **dict.fromkeys((8, 10, 12, 14, 15, 16, 17, 19, 20, 21, 22, 23), _Layout(3)),
    **dict.fromkeys((9, 13), _Layout(3, has_gpc=False)),  # VA, FL
    11: _Layout(4, has_gpc=False),  # UT
    18: _Layout(4),  # IA
    24: _Layout(5, versions=None),  # MD
    **dict.fromkeys((25, 26, 27), _Layout(5, has_gpc=False, versions=None)),  # IN, KY, RI
}


def read_sections(text: str) -> dict[int, str]:
    """Each section's text by its id. Raises UnreadableStringError, and nothing else."""
    first, *sections = split(text, "~")
    header = BitReader(first)
    if header.number(12) != _HEADER:
        raise UnreadableStringError("it has no GPP header of version 1")
    ids: list[int] = []
    for _ in range(header.number(12)):
        is_range = header.flag()
        start = (ids[-1] if ids else 0) + header.fibonacci()
        count = 1 + header.fibonacci() if is_range else 1
        if len(ids) + count > len(sections):
            raise UnreadableStringError("its header lists more sections than it has")
        ids += range(start, start + count)
    if len(ids) < len(sections):
        raise UnreadableStringError("it has more sections than its header lists")
    return dict(zip(ids, sections, strict=True))


def opted_out(section: int, text: str) -> bool:
    """Whether a US section opts out of sale, sharing or targeted ads, or carries Global Privacy Control.

    Raises UnreadableStringError, and nothing else, also for a section that is not one of these.
    """
    if section == US_PRIVACY:
        if not _US_PRIVACY.fullmatch(text):
            raise UnreadableStringError("it is no US Privacy string of version 1")
        return text[2] in "Yy"
    if (layout := _US_SECTIONS.get(section)) is None:
        raise UnreadableStringError("its section is not one that is read")
    segments = split(text, ".")
    # The newer sections' specifications begin with a header that names them. The IAB's encoder writes none.
    if layout.versions is None and len(segments) > 1 and BitReader(segments[0]).number(6) == section:
        del segments[0]
    core = BitReader(segments[0])
    version = core.number(6)
    if layout.versions and version not in layout.versions:
        raise UnreadableStringError("its version is unknown")
    core.take(2 * layout.notices)
    choices = [core.number(2) for _ in range(layout.opt_outs)]
    if _UNDEFINED in choices:
        raise UnreadableStringError("an opt-out has an undefined value")
    return _OPTED_OUT in choices or (layout.has_gpc and any(map(_is_gpc_on, segments[1:])))


def _is_gpc_on(segment: str) -> bool:
    reader = BitReader(segment)
    return reader.number(2) == _GPC_SUBSECTION and reader.flag()
