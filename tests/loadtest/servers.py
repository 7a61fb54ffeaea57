"""Small real servers whose behaviour is known, to check the tools against."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import grpc

BID = json.dumps({"id": "1", "seatbid": [{"bid": [{"id": "1", "impid": "1", "price": 1.0}]}]}).encode()


class _Server(ThreadingHTTPServer):
    request_queue_size = 256


@contextmanager
def http_server(answer):
    """Serve ``answer(path, body) -> (status, body)``; a status of None hangs up. Yields the address."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            status, body = answer(self.path, self.rfile.read(int(self.headers.get("Content-Length", 0))))
            if status is None:
                self.close_connection = True
                return
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def do_GET(self):
            self.do_POST()

        def handle(self):
            with suppress(ConnectionError):
                super().handle()

        def log_message(self, *arguments):
            pass

    with _Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def grpc_server(**methods):
    """Serve the bidder's methods as ``method(bytes, context) -> bytes``. Yields the address."""
    handlers = {name: grpc.unary_unary_rpc_method_handler(method) for name, method in methods.items()}
    with ThreadPoolExecutor(64) as threads:
        server = grpc.server(threads, [grpc.method_handlers_generic_handler("bidlift.v1.Bidder", handlers)])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            server.stop(0).wait()
