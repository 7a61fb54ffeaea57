"""The highest rate that the load generator keeps, against servers that do nothing."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from benchmarks.measure import table
from loadtest import LoadResult, Target, run_load

RATES = {"http": (1000, 5000, 10_000, 15_000, 20_000, 30_000, 40_000), "shade": (500, 1000, 2000, 3000, 4000)}


@contextmanager
def empty_server(protocol: str) -> Iterator[Target]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    kind = "http" if protocol == "http" else "grpc"
    with subprocess.Popen([sys.executable, "-m", "benchmarks.empty_servers", kind, str(port)]) as server:
        try:
            for _ in range(300):
                time.sleep(0.1)
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
            yield Target(f"127.0.0.1:{port}", protocol)
        finally:
            server.terminate()


def runs(protocol: str) -> Iterator[LoadResult]:
    """At rising rates, until either side falls behind."""
    with empty_server(protocol) as target:
        run_load(target, rate=100, seconds=1)
        for rate in RATES[protocol]:
            yield (result := run_load(target, rate=rate, seconds=3))
            if result.answer_rate < 0.95 * rate:
                return


def main() -> None:
    table(
        [
            "Protocol",
            "Rate",
            "Answered",
            "p99, ms",
            "Generator's lag at p99, ms",
            "Its core",
            "It was a limit",
        ],
        (
            [
                one.protocol,
                f"{one.rate:,.0f}",
                f"{one.answer_rate:,.0f}",
                f"{one.latency['all'].p99:.2f}",
                f"{one.generator_lag.p99:.2f}",
                f"{one.generator_cpu:.0%}",
                "yes" if one.generator_limited else "no",
            ]
            for protocol in RATES
            for one in runs(protocol)
        ),
    )


if __name__ == "__main__":
    main()
