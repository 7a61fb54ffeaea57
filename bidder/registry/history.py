"""Which versions were published and which one serves: one small document, changed only as a whole."""

import secrets
from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from bidlift.errors import InputError

FORMAT_VERSION = 1


class Release(msgspec.Struct, frozen=True, kw_only=True):
    version: str
    family: str
    published: float
    fitted_until: float
    """No row later than this was used to fit the model."""
    previous: str | None = None
    """What served before, and where a rollback leads. None is the policy in the [server] section."""
    note: str = ""
    rolled_back: bool = False


class _Stamp(msgspec.Struct):
    format_version: int


class ReleaseHistory(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION
    revision: str = ""
    """New with every change. Random, so that a store that lost its data never repeats one."""
    current: str | None = None
    releases: tuple[Release, ...] = ()
    """Oldest first."""

    def find(self, version: str | None) -> Release | None:
        return next((release for release in self.releases if release.version == version), None)

    def lineage(self) -> Iterator[Release]:
        """The current release, then the one that it replaced, and so on."""
        seen: set[str] = set()
        release = self.find(self.current)
        while release is not None and release.version not in seen:
            yield release
            seen.add(release.version)
            release = self.find(release.previous)

    def after_publishing(self, release: Release, keep: int) -> "ReleaseHistory":
        again = self.find(release.version) if release.version == self.current else None
        release = replace(release, previous=again.previous if again else self.current)
        releases = [*(one for one in self.releases if one.version != release.version), release]
        kept = (one for one in releases if one in releases[-keep:] or one.version == release.previous)
        return ReleaseHistory(revision=secrets.token_hex(8), current=release.version, releases=tuple(kept))

    def after_rollback(self, version: str | None) -> "ReleaseHistory":
        marks = {self.current: True, version: False}
        releases = (
            replace(one, rolled_back=marks.get(one.version, one.rolled_back)) for one in self.releases
        )
        return ReleaseHistory(revision=secrets.token_hex(8), current=version, releases=tuple(releases))


def decode_history(document: bytes | None, place: str) -> ReleaseHistory:
    if document is None:
        return ReleaseHistory()
    try:
        version = msgspec.json.decode(document, type=_Stamp).format_version
        if version <= FORMAT_VERSION:
            return msgspec.json.decode(document, type=ReleaseHistory)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"The list of models in {place} is damaged: {error}. Restore a backup.") from None
    raise InputError(
        f"The models in {place} are kept in format {version}, and this bidlift reads up to "
        f"{FORMAT_VERSION}. Upgrade bidlift."
    )
