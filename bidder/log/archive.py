"""The log archive: every node's files under one prefix of an S3 bucket.

PREFIX/2027-03-01/bids-....jsonl.gz    a log file, under the name that it has on its node
PREFIX/nodes/ID.json                   how far that node has uploaded
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from bidder.config.server import split_archive_url
from bidder.log.files import NAME
from bidlift.errors import BidliftError, InputError

if TYPE_CHECKING:
    from obstore.store import S3Store

FORMAT_VERSION = 1
NODE_FILE = ".node"
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
# With none of these sets, the client would ask the instance metadata service, which the user has not named.
_CREDENTIALS = (
    ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"),
    ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"),
    ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",),
    ("AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"),
    ("AWS_METADATA_ENDPOINT",),
)
_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_USERS_MISTAKES = {
    "NoSuchBucket": "there is no such bucket",
    "InvalidAccessKeyId": "the server does not know AWS_ACCESS_KEY_ID",
    "SignatureDoesNotMatch": "AWS_SECRET_ACCESS_KEY is wrong",
    "AccessDenied": "these credentials are denied access",
    "403 Forbidden": "these credentials are denied access",
    "redirect without LOCATION": "the bucket is in another region than AWS_REGION",
}


class NodeProgress(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A node's word that the archive has all that it logged before ``until``."""

    format: int
    id: str
    host: str
    until: float
    interval: float
    """Seconds between its uploads."""
    stopped: bool
    """It has shut down with everything uploaded, so nothing later is missing."""
    url: str = ""
    """Where it was read. Not stored."""


def is_url(place: Path | str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]+:/", str(place)) is not None


def node_id(log_folder: Path) -> str | None:
    """The name under which this folder is archived, if it ever was."""
    try:
        return (log_folder / NODE_FILE).read_text(encoding="utf-8").strip() or None
    except OSError:
        return None


@dataclass(frozen=True)
class Archive:
    """Holds no connection and no key, so it can be sent to a worker, which uses its own environment."""

    url: str

    def __post_init__(self) -> None:
        try:
            bucket, prefix = split_archive_url(self.url, "--logs")
        except ValueError as error:
            raise InputError(f"{error}.") from None
        object.__setattr__(self, "url", f"s3://{bucket}/{prefix}".rstrip("/"))

    def __str__(self) -> str:
        return self.url

    def check_settings(self) -> None:
        """Refuse an environment that cannot work, without calling the server."""
        with self._store("use"):
            pass

    def objects(self, since: float = -math.inf, folder: str = "") -> Iterator[tuple[str, int]]:
        """The keys and sizes of the log files, at any depth. Days that ended before ``since`` are skipped."""
        first_day = f"{datetime.fromtimestamp(min(max(since, 0), 2**33), UTC):%Y-%m-%d}"
        with self._store("list") as store:
            listed = store.list_with_delimiter(folder or None)
        for one in listed["objects"]:
            if one["size"] and NAME.fullmatch(one["path"].rpartition("/")[2]):
                yield one["path"], one["size"]
        for inner in listed["common_prefixes"]:
            name = inner.rpartition("/")[2]
            if not (_DAY.fullmatch(name) and name < first_day):
                yield from self.objects(since, inner)

    def read(self, key: str, offset: int, size: int) -> bytes:
        with self._store(f"read {key} from") as store:
            return bytes(store.get_range(key, start=offset, length=size))

    def write(self, key: str, content: bytes | Path) -> None:
        """Whole or not at all."""
        with self._store("write to") as store:
            store.put(key, content, max_concurrency=2)

    def report(self, progress: NodeProgress) -> None:
        self.write(f"nodes/{progress.id}.json", msgspec.json.encode(progress))

    def nodes(self) -> list[NodeProgress]:
        with self._store("list") as store:
            keys = [one["path"] for one in store.list_with_delimiter("nodes")["objects"]]
            contents = {key: bytes(store.get(key).bytes()) for key in keys if key.endswith(".json")}
        return [_progress(f"{self}/{key}", content) for key, content in contents.items()]

    @contextmanager
    def _store(self, verb: str) -> Iterator["S3Store"]:
        from obstore.exceptions import BaseError

        settings = {name: value for name, value in os.environ.items() if name.startswith("AWS_") and value}
        if not any(all(name in settings for name in names) for names in _CREDENTIALS):
            raise InputError(
                f"There are no credentials for {self}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
                "or one of the others in docs/archive.md."
            )
        try:
            yield _connect(self.url, tuple(sorted(settings.items())))
        except (BaseError, OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            text = str(error)
            if mistake := next((words for code, words in _USERS_MISTAKES.items() if code in text), None):
                raise InputError(f"Cannot {verb} {self}: {mistake}.") from error
            raise BidliftError(f"Cannot {verb} {self}: {text.splitlines()[0].rstrip('.')}.") from error


@cache
def _connect(url: str, settings: tuple[tuple[str, str], ...]) -> "S3Store":
    """The client reads the environment itself. It is an argument so that a change gives a new client."""
    from obstore.store import S3Store

    endpoint = next(filter(None, map(dict(settings).get, _ENDPOINTS)), "https://")
    if not endpoint.startswith(("http://", "https://")):
        raise InputError(f"AWS_ENDPOINT_URL must begin with https:// or http://, unlike {endpoint!r}.")
    bucket, prefix = split_archive_url(url)
    return S3Store(
        bucket,
        prefix=prefix or None,
        # A whole file may take minutes on a slow line, so it is silence that counts as failure.
        client_options={
            "allow_http": endpoint.startswith("http://"),
            "timeout": "15m",
            "read_timeout": "60s",
        },
        retry_config={"max_retries": 5, "retry_timeout": timedelta(seconds=30)},
    )


def _progress(url: str, content: bytes) -> NodeProgress:
    try:
        fields = msgspec.json.decode(content, type=dict)
        if isinstance(version := fields.get("format"), int) and version > FORMAT_VERSION:
            raise InputError(f"{url} is in archive format {version}, which is newer. Upgrade bidlift.")
        return msgspec.convert({**fields, "url": url}, NodeProgress)
    except msgspec.DecodeError as error:
        raise InputError(f"{url} does not say how far a node has uploaded ({error}). Delete it.") from error
