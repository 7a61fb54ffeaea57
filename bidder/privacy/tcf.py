"""The TC string of IAB Europe's Transparency and Consent Framework, versions 2.0 to 2.3.

A set of purposes or of vendors is an integer in which id n is `1 << n`.
"""

from collections.abc import Iterable
from datetime import UTC, datetime

from msgspec import Struct

from bidder.privacy.bits import BitReader, UnreadableStringError, split

FORBIDDEN, NEEDS_CONSENT, NEEDS_INTEREST = range(3)
"""The kinds of a publisher's restriction."""
CONSENT_ONLY = frozenset((1, 3, 4, 5, 6))
"""The purposes that legitimate interest never covers."""

_VERSION = 2
_DISCLOSED_VENDORS = 1
_POLICY_2_2 = 4
# From these days on, a new string must follow TCF 2.2 and 2.3. In tenths of a second, as in the string.
_START_OF_2_2 = int(datetime(2023, 10, 1, tzinfo=UTC).timestamp()) * 10
_START_OF_2_3 = int(datetime(2026, 3, 1, tzinfo=UTC).timestamp()) * 10


class Purpose(Struct, frozen=True, gc=False):
    """One of a vendor's purposes, as it declared it to the framework."""

    id: int
    by_consent: bool
    """If not, by legitimate interest."""
    flexible: bool = False
    """Whether a publisher may make it use the other basis."""


class TcString(Struct, gc=False):
    purpose_consents: int
    purpose_interests: int
    vendor_consents: int
    vendor_interests: int
    restrictions: dict[tuple[int, int], int]
    """The vendors under each purpose and kind of restriction."""
    disclosed: int
    """The vendors that the user was shown. Empty where the string does not say."""

    def allows(self, vendor: int, purposes: Iterable[Purpose]) -> bool:
        """Whether the vendor has a legal basis for every one of these purposes."""
        if self.disclosed and not self.disclosed >> vendor & 1:
            return False
        return all(self._has_basis(vendor, purpose) for purpose in purposes)

    def _has_basis(self, vendor: int, purpose: Purpose) -> bool:
        by_consent = purpose.by_consent
        if self.restrictions:
            forbidden, needs_consent, needs_interest = (
                self.restrictions.get((purpose.id, kind), 0) >> vendor & 1
                for kind in (FORBIDDEN, NEEDS_CONSENT, NEEDS_INTEREST)
            )
            if forbidden or (needs_consent and needs_interest):
                return False
            if needs_interest if by_consent else needs_consent:
                if not purpose.flexible:
                    return False
                by_consent = not by_consent
        if by_consent:
            return bool(self.purpose_consents >> purpose.id & self.vendor_consents >> vendor & 1)
        if purpose.id in CONSENT_ONLY:
            return False
        return bool(self.purpose_interests >> purpose.id & self.vendor_interests >> vendor & 1)


def read_tc_string(text: str) -> TcString:
    """Raises UnreadableStringError, and nothing else, also for a string that the framework calls invalid."""
    first, *others = split(text, ".")
    core = BitReader(first)
    if core.number(6) != _VERSION:
        raise UnreadableStringError(f"it is not version {_VERSION}")
    created = core.number(36)
    core.take(90)  # The update's time, the consent platform, its screen and language, the vendor list.
    if core.number(6) < _POLICY_2_2 and created >= _START_OF_2_2:
        raise UnreadableStringError("its policy version had ended when it was made")
    if not core.flag():
        raise UnreadableStringError("it is not specific to one service")
    core.take(13)  # Non-standard texts and special features.
    purpose_consents = core.ids(24)
    purpose_interests = core.ids(24)
    core.take(13)  # The treatment of purpose 1, and the publisher's country.
    vendor_consents = _vendors(core)
    vendor_interests = _vendors(core)
    restrictions = _restrictions(core)
    disclosed = _disclosed(others)
    if disclosed is None and created >= _START_OF_2_3:
        raise UnreadableStringError("it lacks the disclosed vendors")
    return TcString(
        purpose_consents, purpose_interests, vendor_consents, vendor_interests, restrictions, disclosed or 0
    )


def _vendors(reader: BitReader) -> int:
    highest = reader.number(16)
    return _ranges(reader) if reader.flag() else reader.ids(highest)


def _ranges(reader: BitReader) -> int:
    vendors = 0
    for _ in range(reader.number(12)):
        is_range, first = divmod(reader.number(17), 1 << 16)
        last = reader.number(16) if is_range else first
        if last < first:
            raise UnreadableStringError("a range of vendors runs backwards")
        vendors |= (2 << last) - (1 << first)
    return vendors


def _restrictions(reader: BitReader) -> dict[tuple[int, int], int]:
    restrictions: dict[tuple[int, int], int] = {}
    for _ in range(reader.number(12)):
        purpose, kind = divmod(reader.number(8), 4)
        # The fourth kind is undefined, and what the publisher meant by it cannot be honoured.
        key = purpose, kind if kind <= NEEDS_INTEREST else FORBIDDEN
        restrictions[key] = restrictions.get(key, 0) | _ranges(reader)
    return restrictions


def _disclosed(segments: list[str]) -> int | None:
    disclosed = None
    for reader in map(BitReader, segments):
        if reader.number(3) == _DISCLOSED_VENDORS:
            disclosed = _vendors(reader)
    return disclosed
