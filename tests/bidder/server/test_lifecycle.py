"""Starting, reloading, losing a worker and stopping."""

import json
import os
import queue
import shutil
import signal
import socket
import ssl
import subprocess

import grpc
import httpx
import psutil
import pytest
import trustme

from bidder.generated.bidder_pb2 import Opportunity, ShadeRequest
from bidder.generated.bidder_pb2_grpc import BidderStub
from tests.bidder.running import ANY_PORTS, MODEL, RunningServer, banner_request, campaign, refusal, settings
from tests.support import COMMAND, bidlift, eventually, free_port

SHADE = ShadeRequest(opportunities=[Opportunity(value=4)])


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "bidder.toml"
    path.write_text(settings())
    return path


def value_bid(server):
    """The value of the winning campaign, which is what it bids in a second-price auction."""
    try:
        return (server.bid(banner_request(at=2)) or {}).get("price")
    except httpx.TransportError:
        return None


def failure(*arguments):
    """The exit code and the last line of a server that does not start."""
    run = subprocess.run(
        [*COMMAND, "serve", *map(str, arguments)], capture_output=True, text=True, timeout=240
    )
    [line] = [line for line in run.stderr.splitlines() if not line.startswith("warning:")]
    return run.returncode, line


def test_a_changed_file_is_taken_and_a_broken_one_is_not_even_by_a_new_worker(config):
    with RunningServer("--config", config) as server:
        assert value_bid(server) == 4
        config.write_text(settings(rest=campaign(value=6)))
        eventually(lambda: value_bid(server) == 6)
        for broken, cause in [
            (settings(rest=campaign(value=9, extra="pacng = 'even'")), "Did you mean 'pacing'"),
            (settings("model = 'absent'", rest=campaign(value=9)), "absent"),
        ]:
            config.write_text(broken)
            eventually(lambda cause=cause: cause in server.log())
            assert value_bid(server) == 6
        eventually(lambda: server.metric("bidlift_faults_total", source="config") == 2)
        [worker] = server.workers()
        worker.kill()
        assert eventually(lambda: value_bid(server), 120) == 6
        assert server.metric("bidlift_faults_total", source="config") == 2
        assert server.metric("bidlift_model_workers") == 1
        config.write_text(settings(rest=campaign(value=7)))
        eventually(lambda: value_bid(server) == 7)


def test_sigterm_lets_calls_under_way_finish_and_returns_the_leases(config):
    body, requests = json.dumps(banner_request(test=1)).encode(), queue.SimpleQueue()
    with RunningServer("--config", config) as server, server.channel() as channel:
        stream = BidderStub(channel).ShadeStream(iter(requests.get, None))
        requests.put(SHADE)
        next(stream)
        with socket.create_connection(("127.0.0.1", int(server.http.split(":")[1])), 60) as connection:
            connection.sendall(
                b"POST /openrtb/demo HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(body)
            )
            assert server.client.get("/health/ready").status_code == 200
            server.process.terminate()
            eventually(lambda: not is_ready(server))
            connection.sendall(body)
            assert connection.recv(12) in (b"HTTP/1.1 200", b"HTTP/1.1 204")
        requests.put(SHADE)
        requests.put(None)
        assert len(list(stream)) == 1
        assert server.process.wait(60) == 0
        assert "Traceback" not in server.log()
    [status] = bidlift("status", "--config", config, "--json").json()["campaigns"]
    assert (status["held"], status["leased"]) == (0, 0)


def is_ready(server):
    try:
        return server.client.get("/health/ready").status_code == 200
    except httpx.TransportError:
        return False


def test_a_second_server_is_refused_and_workers_end_with_their_supervisor():
    with RunningServer("--model", MODEL, *ANY_PORTS) as server:
        code, line = failure("--model", MODEL, "--grpc", server.grpc, "--http", "127.0.0.1:0")
        assert code == 1
        assert "the port is in use. Choose another with --grpc" in line
        workers = server.workers()
        os.kill(server.process.pid, signal.SIGKILL)
        eventually(lambda: not any(map(is_alive, workers)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_tls_on_both_ports_and_ctrl_c(config, tmp_path):
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    config.write_text(settings("tls_certificate = 'cert.pem'\ntls_key = 'key.pem'"))
    context = ssl.create_default_context(cadata=authority.cert_pem.bytes().decode())
    with RunningServer("--config", config) as server, httpx.Client(verify=context, trust_env=False) as client:
        response = client.post(f"https://{server.http}/openrtb/demo", json=banner_request(), timeout=60)
        assert client.get(response.json()["seatbid"][0]["bid"][0]["nurl"], timeout=60).status_code == 204
        with server.channel(grpc.ssl_channel_credentials(authority.cert_pem.bytes())) as channel:
            assert BidderStub(channel).Shade(SHADE).quotes
        with server.channel() as channel:
            assert refusal(BidderStub(channel).Shade, SHADE)[0] == "UNAVAILABLE"
        assert not is_ready(server)
        os.killpg(server.process.pid, signal.SIGINT)
        assert server.process.wait(60) == 0
        assert "Traceback" not in server.log()


def test_a_damaged_model_is_refused(tmp_path):
    model = shutil.copytree(MODEL, tmp_path / "model")
    next(model.glob("*.onnx")).write_bytes(b"damaged")
    code, line = failure("--model", model, *ANY_PORTS)
    assert code == 2
    assert "damaged" in line


def test_a_node_starts_without_its_redis_and_names_it_without_its_password(config):
    config.write_text(settings(f"store = 'redis://:hunter2@127.0.0.1:{free_port()}/0'"))
    with RunningServer("--config", config) as server:
        assert "Cannot use Redis at redis://127.0.0.1" in server.facts["warnings"][0]
        assert server.bid(banner_request()) is None
        assert server.metric("bidlift_no_bids_total", reason="store") == 1
        assert 'bidlift_notices_total{kind="bill",result="retry"} 0.0' in server.client.get("/metrics").text
        assert "hunter2" not in server.log()


@pytest.mark.parametrize(
    ("server", "code", "cause"),
    [
        ("state = 'bidder.toml/state'", 2, "bidder.toml/state"),
        ("state = '.'", 2, "Cannot write"),
        ("tls_certificate = 'bidder.toml'\ntls_key = 'bidder.toml'", 2, "not a PEM certificate"),
    ],
)
def test_unusable_files_get_one_line(config, server, code, cause):
    config.write_text(settings(server))
    config.with_name("log").touch()
    found, line = failure("--config", config)
    assert found == code
    assert cause in line
