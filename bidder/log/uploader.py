"""Copying a node's log files to the archive, on a thread of the supervisor, which takes no requests."""

import hashlib
import logging
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bidder.log.archive import FORMAT_VERSION, NODE_FILE, Archive, NodeProgress, node_id
from bidder.log.files import CHECK_SECONDS, HOUR, NAME, hour_start, seal
from bidlift.errors import BidliftError

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 15
_LAST_UPLOAD_SECONDS = 15
_REPORT_SECONDS = 60
# A file takes no record after its hour, so by then a folder in which no file was made is complete.
_QUIET_SECONDS = 2 * HOUR


class Uploader:
    """Each round seals the open files, uploads what the archive lacks, and says how far it has come.

    Each day's folder has a list of the files that were uploaded, with their sizes. A file is sent again
    only if it has grown, as when its writer was frozen in the middle of a write.
    """

    def __init__(self, folder: Path, archive: Archive, interval: float) -> None:
        self._folder = folder
        self._archive = archive
        self._interval = interval
        self._list_name = f".archived-{hashlib.sha256(archive.url.encode()).hexdigest()[:12]}"
        self._finished: dict[Path, float] = {}
        """The days with nothing to upload, and when each had last changed."""
        self._announced = False

    def upload(self, *, stopped: bool = False) -> int:
        """One round. Gives the number of files that it sent."""
        started = time.time()
        waiting = [path for day in sorted(self._folder.glob("????-??-??")) for path in self._waiting(day)]
        if waiting and not self._announced:
            # Through a long backlog, the archive must not take this node for stopped, or know nothing of it.
            self._report(min(started, hour_start(_hour(waiting[0]))), stopped=False)
        self._announced = True
        for path in waiting:
            seal(path)
        if waiting and not stopped:
            time.sleep(3 * CHECK_SECONDS)
        for path in waiting:
            self._send(path)
        self._report(started, stopped)
        return len(waiting)

    def _waiting(self, day: Path) -> list[Path]:
        with suppress(FileNotFoundError):
            changed = day.stat().st_mtime
            if self._finished.get(day) == changed:
                return []
            sent = set()
            with suppress(FileNotFoundError):
                sent = set((day / self._list_name).read_text(encoding="utf-8", errors="replace").splitlines())
            sizes = {path: _size(path) for path in day.iterdir() if NAME.fullmatch(path.name)}
            waiting = [path for path, size in sizes.items() if size and f"{path.name} {size}" not in sent]
            if not waiting and changed < time.time() - _QUIET_SECONDS:
                self._finished[day] = changed
            # By hour, and in it the notices first: a bid without its notices would look lost.
            return sorted(waiting, key=lambda path: (_hour(path), path.name.startswith("bids")))
        return []

    def _send(self, path: Path) -> None:
        if size := _size(path):
            self._archive.write(f"{path.parent.name}/{path.name}", path)
            with (path.parent / self._list_name).open("a", encoding="utf-8") as sent:
                # The line break comes first, so that half a line from a crash spoils no other.
                sent.write(f"\n{path.name} {size}")

    def _report(self, until: float, stopped: bool) -> None:
        progress = NodeProgress(
            format=FORMAT_VERSION,
            id=self._id(),
            host=socket.gethostname(),
            until=until,
            interval=self._interval,
            stopped=stopped,
        )
        self._archive.report(progress)

    def _id(self) -> str:
        """Kept with the logs, because a container's name changes while its volume stays."""
        if (name := node_id(self._folder)) is None:
            name = secrets.token_hex(6)
            (self._folder / NODE_FILE).write_text(name, encoding="utf-8")
        return name


@contextmanager
def archiving(folder: Path, url: str, interval: float) -> Iterator[None]:
    """Upload in the background, and once more at the end, when the workers must have stopped."""
    archive = Archive(url)
    archive.check_settings()
    stopping = threading.Event()
    work = (Uploader(folder, archive, interval), interval, stopping)
    thread = threading.Thread(target=_keep_uploading, args=work, name="bidlift-archive", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join(_LAST_UPLOAD_SECONDS)
        if thread.is_alive():
            logger.error("The last logs are not in %s yet. They go there at the next start.", archive)


def _keep_uploading(uploader: Uploader, interval: float, stopping: threading.Event) -> None:
    reported: float | None = None
    while True:
        stopped = stopping.is_set()
        try:
            uploader.upload(stopped=stopped)
        except (BidliftError, OSError) as error:
            if stopped or reported is None or time.monotonic() - reported >= _REPORT_SECONDS:
                reported = time.monotonic()
                logger.error("The logs wait on this node's disk. %s", error)
        else:
            if reported is not None:
                logger.info("The log archive has caught up.")
            reported = None
        if stopped:
            return
        stopping.wait(interval if reported is None else min(interval, _RETRY_SECONDS))


def _hour(path: Path) -> str:
    return path.name.split("-")[1]


def _size(path: Path) -> int:
    """Nothing, if the file was deleted meanwhile."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
