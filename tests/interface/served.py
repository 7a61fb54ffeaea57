"""What only a running server can show: its HTTP routes, and the JSON of the commands that need one."""

import re
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from tests.bidder.running import RunningServer, banner_request, filled, settings
from tests.support import bidlift

# A new route is added here by hand: the server has no table of them.
OPERATIONS = ["/health/live", "/health/ready", "/metrics"]
RUNS = [
    "market --auctions 200 --seed 0 --late 0 --repeated 0 --missing 0",
    "loadtest --rate 20 --seconds 0.5 --connections 2 --deadline-ms 5000 --timeout 30",
]


def served():
    """Each route's statuses, and each command's JSON."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "bidder.toml")
        config.write_text(settings("workers = 1"))
        with RunningServer("--config", config) as server:
            answers = {"serve": server.facts}
            for words in map(str.split, RUNS):
                answers[words[0]] = bidlift(*words, "--address", server.http, "--json").json()
            return list(_routes(server)), answers


def _routes(server):
    for path in OPERATIONS:
        yield f"GET {path}", server.client.get(path).status_code
    for floor in (0, 1000):
        answer = server.client.post("/openrtb/demo", json=banner_request(floor=floor, tmax=5000))
        yield "POST /openrtb/{exchange}", answer.status_code
    bid = server.bid(banner_request(tmax=5000))
    for url in (bid["nurl"], bid["burl"], bid["lurl"], *re.findall(r"='([^']+)'", bid["adm"])):
        parts = urlsplit(filled(url, price=bid["price"], min_to_win="", loss=0))
        for method in ("GET", "POST"):
            answer = server.client.request(method, f"{parts.path}?{parts.query}")
            yield f"{method} {parts.path.rpartition('/')[0]}/{{ticket}}", answer.status_code
