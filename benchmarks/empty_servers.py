"""Servers that do nothing, to measure what the transport alone costs: empty_servers.py grpc|http PORT"""

import sys
from concurrent.futures import ThreadPoolExecutor


class Empty:
    async def __rsgi__(self, scope, protocol):
        await protocol()
        protocol.response_empty(204, [])


app = Empty()


def serve_http(port: int) -> None:
    from granian import Granian

    Granian(
        "benchmarks.empty_servers:app",
        port=port,
        loop="uvloop",
        websockets=False,
        log_enabled=False,
        backlog=8192,
    ).serve()


def serve_grpc(port: int) -> None:
    import grpc

    server = grpc.server(ThreadPoolExecutor(4))
    empty = grpc.unary_unary_rpc_method_handler(lambda request, context: b"")
    server.add_registered_method_handlers("bidlift.v1.Bidder", {"Shade": empty, "Bid": empty})
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    server.wait_for_termination()


if __name__ == "__main__":
    {"grpc": serve_grpc, "http": serve_http}[sys.argv[1]](int(sys.argv[2]))
