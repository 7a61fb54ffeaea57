"""A scratch folder that one run on a node holds at a time. A lock dies with its process."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bidlift.files import cannot_write
from bidlift.system import require_linux


@contextmanager
def workspace(state: Path) -> Iterator[Path | None]:
    """An empty folder, or None while another run is retraining.

    It waits for a recalibration, which takes seconds and comes so often that it would cost a night's run.
    """
    with _locked(state, "retrain.lock", wait=False) as alone:
        if not alone:
            yield None
            return
        with _locked(state, "recalibrate.lock", wait=True), _scratch(state) as folder:
            yield folder


@contextmanager
def recalibration_workspace(state: Path) -> Iterator[Path | None]:
    """An empty folder, or None while another run of either kind has it."""
    with _locked(state, "recalibrate.lock", wait=False) as alone:
        if not alone:
            yield None
            return
        with _scratch(state) as folder:
            yield folder


@contextmanager
def _locked(state: Path, name: str, *, wait: bool) -> Iterator[bool]:
    require_linux("Fitting a model to the bidder's logs")
    import fcntl

    try:
        state.mkdir(parents=True, exist_ok=True)
        lock = (state / name).open("a")
    except OSError as error:
        raise cannot_write(state, error) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            yield False
        else:
            yield True


@contextmanager
def _scratch(state: Path) -> Iterator[Path]:
    # Beside the logs, since the system's temporary folder is often in memory.
    folder = state / ".retraining"
    shutil.rmtree(folder, ignore_errors=True)  # A killed run leaves its tables.
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
