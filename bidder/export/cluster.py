"""An export's tasks on a Dask cluster, whose workers share no disk with this machine or with each other."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, Generic, TypeVar

from bidder.export.runners import Part, Runner, Shelf, Task, packed
from bidder.log.reader import LogFile
from bidlift import __version__
from bidlift.errors import BidliftError, InputError

T = TypeVar("T")

CONNECT_SECONDS = 10
WORKER_SECONDS = 120


class Cluster(Runner):
    """Parts stay on the workers. If one dies, the scheduler runs again the tasks that made what it held."""

    def __init__(self, scratch: Path, address: str) -> None:
        super().__init__(scratch)
        try:
            import distributed
        except ModuleNotFoundError:
            raise InputError(
                "--cluster needs the cluster extra. In bidlift's folder, run: pip install '.[cluster]'"
            ) from None
        if not address.rpartition(":")[2].isdigit():
            raise InputError(f"--cluster must be like tcp://HOST:8786, not {address!r}.")
        self.address = address
        connect: Any = distributed.Client
        try:
            self.client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise BidliftError(f"No Dask scheduler answers at {address}: {error}.") from error
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def submit(self, function: Callable[..., T], *arguments: Any) -> Task[T]:
        return _ClusterTask(self, self.client.submit(function, *arguments, pure=False))

    def reaches(self, file: LogFile) -> bool:
        return file.archive is not None

    def shelf(self) -> Shelf:
        # As bytes, whose size Dask knows, so that it can move them to a worker's disk.
        return packed

    def parts(self, task: Task[tuple[dict[int, Part], T]]) -> tuple[dict[int, Part], T]:
        assert isinstance(task, _ClusterTask)
        indexes, rest = self.submit(_contents, task.future).result()
        return {index: self.client.submit(_part, task.future, index, pure=False) for index in indexes}, rest

    def close(self) -> None:
        self.client.close()

    def wait_for_a_worker(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError as error:
            raise BidliftError(f"The cluster at {self.address} has no worker.") from error
        except OSError as error:
            raise self.lost(error) from error

    def lost(self, error: BaseException) -> BidliftError:
        return BidliftError(f"The cluster at {self.address} was lost: {error}")

    def _check_workers(self) -> None:
        self.wait_for_a_worker()

        # Nested, so that it is sent whole, and runs also where bidlift is absent.
        def version() -> str:
            try:
                import bidlift
            except ImportError:
                return "no bidlift"
            return f"bidlift {bidlift.__version__}"

        for worker, found in self.client.run(version, on_error="ignore").items():
            if found != f"bidlift {__version__}":
                raise InputError(f"The worker at {worker} has {found}. Install {__version__} on every one.")
        self.width = max(1, sum(self.client.nthreads().values()))


class _ClusterTask(Generic[T]):
    def __init__(self, cluster: Cluster, future: Any) -> None:
        self._cluster = cluster
        self.future = future

    def result(self) -> T:
        from distributed import KilledWorker

        while True:
            try:
                result: T = self.future.result(timeout=WORKER_SECONDS)
            except TimeoutError:
                # The scheduler would wait for ever for a cluster that has lost all its workers.
                self._cluster.wait_for_a_worker()
            except KilledWorker as error:
                raise BidliftError(
                    "One task has killed several of the cluster's workers. Give each 1 GB for each thread."
                ) from error
            except (CancelledError, OSError) as error:
                raise self._cluster.lost(error) from error
            else:
                return result


def _contents(split: tuple[dict[int, Part], T]) -> tuple[list[int], T]:
    return list(split[0]), split[1]


def _part(split: tuple[dict[int, Part], object], index: int) -> Part:
    return split[0][index]
