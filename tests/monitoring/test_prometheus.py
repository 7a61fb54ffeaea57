"""A real Prometheus scrapes two nodes under the simulated market. `make monitoring` runs this."""

import json
import math
import re
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from tests.bidder.running import RunningServer, campaign, settings
from tests.redis_server import RedisServer
from tests.support import ROOT, bidlift, eventually, free_port

FOLDER = ROOT / "deploy" / "monitoring"
RULES = FOLDER / "rules.yml"
RULE_TESTS = Path(__file__).with_name("rule_tests.yml")
DASHBOARD = json.loads((FOLDER / "dashboard.json").read_text())
QUERIES = {
    f"{panel['title']} {target['refId']}": target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", ())
}
VARIABLES = {"$job": "bidlift", "$campaign": ".*", "$__rate_interval": "5m"}
TOKEN = "token-for-tests"


def promtool(*arguments):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


@contextmanager
def prometheus(folder, targets):
    job = {
        "job_name": "bidlift",
        "authorization": {"credentials": TOKEN},
        "static_configs": [{"targets": targets}],
    }
    every = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config = {"global": every, "rule_files": [str(RULES)], "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(json.dumps(config))
    address = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with (
        subprocess.Popen(["prometheus", *flags], cwd=folder) as process,
        httpx.Client(base_url=f"http://{address}", timeout=60, trust_env=False) as client,
    ):

        def is_ready():
            assert process.poll() is None
            with suppress(httpx.TransportError):
                return client.get("/-/ready").is_success

        try:
            eventually(is_ready)
            yield client
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    rest = campaign(value=6.0, extra='daily_budget = 400.0\npacing = "even"\ntargeting.countries = ["US"]')
    rest += campaign("hats", value=1.0) + campaign("resting", extra="paused = true")
    environment = {"BIDLIFT_SIGNING_KEY": "a key that both nodes share, in tests"}
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer())
        paths = [tmp_path_factory.mktemp("node") / "bidder.toml" for _ in range(2)]
        nodes = []
        for path, workers in zip(paths, (2, 1), strict=True):
            server = f'store = "{redis.url}"\nadmin_token = "{TOKEN}"\nworkers = {workers}'
            path.write_text(settings(server, rest=rest))
            nodes.append(stack.enter_context(RunningServer("--config", path, env=environment)))
        folder = tmp_path_factory.mktemp("prometheus")
        client = stack.enter_context(prometheus(folder, [node.http for node in nodes]))

        def ask(query):
            query = re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query)
            answer = client.get("/api/v1/query", params={"query": query}).raise_for_status()
            return [(one["metric"], float(one["value"][1])) for one in answer.json()["data"]["result"]]

        eventually(lambda: ask("sum(up)") == [({}, 2)], 120)
        for seed, (path, node) in enumerate(zip(paths, nodes, strict=True)):
            flags = ["--auctions", 600, "--rate", 150, "--seconds", 120, "--click-rate", 0.2, "--seed", seed]
            bidlift("market", "--config", path, "--address", node.http, *flags, "--json").json()
        yield SimpleNamespace(ask=ask, client=client, config=paths[0])


def test_promtool_passes_a_test_of_every_rule():
    promtool("check", "rules", RULES)
    promtool("test", "rules", RULE_TESTS)
    alerts = re.findall(r"- alert: (\w+)", RULES.read_text())
    assert re.findall(r"- alertname: (\w+)", RULE_TESTS.read_text()) == alerts


@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_every_query_of_the_dashboard_returns_data(watched, query):
    eventually(lambda: (found := watched.ask(query)) and all(math.isfinite(value) for _, value in found), 30)


def test_the_dashboards_lists_have_the_job_and_the_campaigns(watched):
    found = {}
    for variable in DASHBOARD["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        found[variable["name"]] = {labels[label] for labels, _ in watched.ask(series)}
    assert found == {"job": {"bidlift"}, "campaign": {"shoes", "hats", "resting"}}


def test_every_series_that_a_rule_reads_exists_and_no_alert_fires(watched):
    for selector in set(re.findall(r"bidlift_\w+(?:{.*?})?", RULES.read_text())):
        assert watched.ask(selector), selector
    (group,) = watched.client.get("/api/v1/rules").json()["data"]["groups"]
    assert {rule["health"] for rule in group["rules"]} == {"ok"}
    # A busy machine can be late or stall the store for real.
    assert watched.ask('ALERTS{alertstate="firing", alertname!~".*(Faults|Retried)"}') == []


@pytest.mark.parametrize("figure", ["bids", "wins", "impressions", "clicks", "spend"])
def test_the_maximum_over_nodes_is_what_status_says(watched, figure):
    def agreed():
        campaigns = bidlift("status", "--config", watched.config, "--json").json()["campaigns"]
        booked = {one["id"]: one[figure] for one in campaigns}
        found = watched.ask(f"max by (campaign) (bidlift_campaign_{figure})")
        return booked == {labels["campaign"]: value for labels, value in found} and booked

    assert eventually(agreed)["shoes"] > 0


def test_a_broken_file_fires_an_alert(watched):
    good = watched.config.read_text()
    watched.config.write_text(f"{good}\n[")
    try:
        eventually(lambda: watched.ask('ALERTS{alertname="BidliftFaults", source="config"}'))
    finally:
        watched.config.write_text(good)
