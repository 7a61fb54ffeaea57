"""The processes of one training run: this one alone, or all that torchrun started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import distributed, nn

from bidlift.errors import InputError

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class ProcessGroup:
    rank: int = 0
    count: int = 1

    def shared(self, network: nn.Module) -> nn.Module:
        """The network, with its gradients averaged over the ranks."""
        return nn.parallel.DistributedDataParallel(network) if self.count > 1 else network

    def gather(self, value: _Value) -> list[_Value]:
        values = [value] * self.count
        if self.count > 1:
            distributed.all_gather_object(values, value)
        return values

    def first(self, value: _Value) -> _Value:
        """Rank 0's value. Decisions rest on it, since machines may differ in the last digit."""
        return self.gather(value)[0]

    def require_same(self, fingerprint: object) -> None:
        if any(other != fingerprint for other in self.gather(fingerprint)):
            raise InputError("The ranks read different rows. Give each the same logs, options and seed.")


@contextmanager
def joined() -> Iterator[ProcessGroup]:
    """Join torchrun's other processes, if there are any, and compute on one thread.

    The matrices are too small for more threads to help, and their number would change the model.
    """
    joining = int(os.environ.get("WORLD_SIZE", "1")) > 1 and not distributed.is_initialized()
    if joining:
        distributed.init_process_group("gloo")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            together = distributed.is_available() and distributed.is_initialized()
            yield (
                ProcessGroup(distributed.get_rank(), distributed.get_world_size())
                if together
                else ProcessGroup()
            )
    finally:
        torch.set_num_threads(threads)
        if joining:
            distributed.destroy_process_group()
