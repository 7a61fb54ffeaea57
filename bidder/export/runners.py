"""Where an export's tasks run: in this process, or in a pool of others. `cluster.py` adds Dask."""

import multiprocessing
import os
import pickle
import secrets
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import polars as pl

from bidder.log.reader import LogFile
from bidlift.errors import BidliftError, InputError

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
Part = bytes | Path
"""Some records of a slice, on their way from one task to the next."""
Shelf = Callable[[pl.DataFrame], Part]

MOST_JOBS = 256
_ATTEMPTS = 4
_THREADS = "POLARS_MAX_THREADS"


class Task(Protocol[T_co]):
    def result(self) -> T_co: ...


class Runner:
    """Runs each task at once, in this process."""

    width = 0
    """How many tasks can run while the caller does something else."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch

    def submit(self, function: Callable[..., T], *arguments: Any) -> Task[T]:
        done: Future[T] = Future()
        done.set_result(function(*arguments))
        return done

    def reaches(self, file: LogFile) -> bool:
        """Whether a task can read this file itself."""
        return True

    def shelf(self) -> Shelf:
        """How a task keeps records for a later one."""
        return partial(_on_disk, self._scratch)

    def parts(self, task: Task[tuple[dict[int, Part], T]]) -> tuple[dict[int, Part], T]:
        """The result of a task that shelves, in the form in which a later task takes it."""
        return task.result()

    def discard(self, parts: Iterable[Part]) -> None:
        for part in parts:
            if isinstance(part, Path):
                part.unlink()

    def close(self) -> None:
        pass


class _Processes(Runner):
    """One thread in each. When a process dies, the pool is replaced and its open tasks run again."""

    def __init__(self, scratch: Path, jobs: int) -> None:
        super().__init__(scratch)
        self.width = jobs
        self.open_tasks: dict[Path, _PoolTask[Any]] = {}
        self._pool = self._new_pool()

    def submit(self, function: Callable[..., T], *arguments: Any) -> Task[T]:
        task = _PoolTask(self, _new_file(self._scratch), partial(function, *arguments))
        self.open_tasks[task.out] = task
        self._start(task)
        return task

    def replace_pool(self) -> None:
        self._pool.shutdown()
        self._pool = self._new_pool()
        for task in self.open_tasks.values():
            if not task.future.done() or isinstance(task.future.exception(), BrokenProcessPool):
                self._start(task)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _new_pool(self) -> ProcessPoolExecutor:
        # Spawned, because polars does not survive a fork.
        return ProcessPoolExecutor(self.width, multiprocessing.get_context("spawn"), _begin_process)

    def _start(self, task: "_PoolTask[Any]") -> None:
        # The pool starts its processes here, and polars reads this when they import it.
        before = os.environ.get(_THREADS)
        os.environ[_THREADS] = "1"
        try:
            task.future = self._pool.submit(_run_into, task.out, task.call)
        except BrokenProcessPool as error:
            task.future = Future()
            task.future.set_exception(error)
        finally:
            if before is None:
                del os.environ[_THREADS]
            else:
                os.environ[_THREADS] = before


class _PoolTask(Generic[T]):
    future: Future[None]

    def __init__(self, runner: _Processes, out: Path, call: Callable[[], T]) -> None:
        self._runner = runner
        self.out = out
        self.call = call

    def result(self) -> T:
        for _ in range(_ATTEMPTS - 1):
            if not isinstance(self.future.exception(), BrokenProcessPool):
                break
            self._runner.replace_pool()
        try:
            self.future.result()
        except BrokenProcessPool:
            raise BidliftError(
                f"The export's processes died {_ATTEMPTS} times. If memory ran out, give fewer --jobs. "
                'A Python script must call export under `if __name__ == "__main__":`.'
            ) from None
        del self._runner.open_tasks[self.out]
        with self.out.open("rb") as file:
            result: T = pickle.load(file)
        self.out.unlink()
        return result


def check_choice(jobs: int | None, cluster: str | None) -> None:
    if jobs is not None and cluster is not None:
        raise InputError("Give --jobs or --cluster, not both: a cluster has its own workers.")
    if jobs is not None and not 1 <= jobs <= MOST_JOBS:
        raise InputError(f"--jobs must be from 1 to {MOST_JOBS}, not {jobs}.")


@contextmanager
def open_runner(scratch: Path, jobs: int | None, cluster: str | None) -> Iterator[Runner]:
    scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".bidlift-export-", dir=scratch) as name:
        folder = Path(name).absolute()
        if cluster is not None:
            from bidder.export.cluster import Cluster

            runner: Runner = Cluster(folder, cluster)
        else:
            runner = Runner(folder) if jobs is None else _Processes(folder, jobs)
        with closing(runner):
            yield runner


def packed(frame: pl.DataFrame) -> bytes:
    return frame.write_ipc_stream(None, compression="lz4").getvalue()


def unshelve(part: Part) -> pl.DataFrame:
    return pl.read_ipc_stream(part.read_bytes() if isinstance(part, Path) else part)


def _on_disk(folder: Path, frame: pl.DataFrame) -> Part:
    path = _new_file(folder)
    path.write_bytes(packed(frame))
    return path


def _new_file(folder: Path) -> Path:
    return folder / secrets.token_hex(12)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        # Compressed, a frame is a quarter of the size, and quicker to pass on.
        return (unshelve, (packed(value),)) if isinstance(value, pl.DataFrame) else NotImplemented


def _run_into(out: Path, call: Callable[[], object]) -> None:
    """A result goes through a file: a process killed while it fills the pool's pipe would hang the pool."""
    result = call()
    with out.open("wb") as file:
        _Pickler(file, pickle.HIGHEST_PROTOCOL).dump(result)


def _begin_process() -> None:
    # Ctrl-C reaches the whole process group, and the parent alone decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
