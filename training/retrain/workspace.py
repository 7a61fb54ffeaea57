"""A scratch folder that one run on a node holds at a time."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bidlift.files import cannot_write
from bidlift.system import require_linux


@contextmanager
def workspace(state: Path) -> Iterator[Path | None]:
    """An empty folder, or None while another run has it. The lock dies with its process."""
    require_linux("Retraining")
    import fcntl

    try:
        state.mkdir(parents=True, exist_ok=True)
        lock = (state / "retrain.lock").open("a")
    except OSError as error:
        raise cannot_write(state, error) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            yield None
            return
        # Beside the logs, since the system's temporary folder is often in memory.
        folder = state / ".retraining"
        shutil.rmtree(folder, ignore_errors=True)  # A killed run leaves its tables.
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
