"""Other people's bid requests, varied by the rows of a real auction log, and 1,000 campaigns to meet them."""

import gzip
import json
import random
from functools import cache
from pathlib import Path

import msgspec
import polars as pl

from benchmarks.measure import data
from benchmarks.serving_clients import BID, Load, flat_out
from benchmarks.serving_setup import OPENRTB, SHADE
from bidder.generated.bidder_pb2 import ShadeRequest
from tests.bidder.openrtb.bidding import as_message

LOG = "auctions/ipinyou_train.csv.gz"
_NOT_FEATURES = ("time", "value", "floor", "min_to_win")
_SIZES = [(300, 250), (728, 90), (320, 50), (160, 600), (300, 600)]
_COUNTRIES = ["USA", "CAN", "GBR", "FRA", "DEU"]
_BANNER = "<a href='{click_url}'><img src='https://shop.example/ad.png'></a>"
_NATIVE = {
    "link": {"url": "{click_url}"},
    "assets": [
        {"title": {"text": "Winter boots"}},
        {"img": {"type": 3, "url": "https://shop.example/main.jpg", "w": 1200, "h": 627}},
        {"data": {"type": 1, "value": "Shop"}},
        {"data": {"type": 2, "value": "Warm and dry."}},
    ],
}
_NATIVE_SLOTS = [
    {"id": 1, "required": 1, "title": {"len": 90}},
    {"id": 2, "required": 1, "img": {"type": 3, "wmin": 300, "hmin": 150}},
    {"id": 3, "data": {"type": 2, "len": 140}},
]


@cache
def _auctions() -> list[dict[str, str]]:
    table = pl.read_csv(data(LOG), infer_schema=False).fill_null("")
    return table.filter(pl.col("domain").str.contains(r"^[\w-]+$")).sample(20_000, seed=0).to_dicts()


def _creatives(rng: random.Random, *, all_formats: bool) -> list[dict[str, object]]:
    creatives: list[dict[str, object]] = [
        {"id": f"{w}x{h}", "format": "banner", "width": w, "height": h, "markup": _BANNER}
        for w, h in rng.sample(_SIZES, 3)
    ]
    if all_formats:
        spot = {"duration": rng.choice([6, 15, 30]), "markup": "https://shop.example/vast"}
        creatives.append({"id": "spot", "format": "video", **spot})
        creatives.append({"id": "feed", "format": "native", "markup": json.dumps(_NATIVE)})
    return creatives


def write_config(folder: Path, model: Path, *, all_formats: bool = False) -> Path:
    """Nine campaigns in ten have a list of sites. The others are cheap, and take any in two countries."""
    rng = random.Random(0)
    domains = sorted({row["domain"] for row in _auctions()})
    lines = ["[server]", "grpc = '127.0.0.1:0'", "http = '127.0.0.1:0'", f"model = '{model}'"]
    lines += [
        "public_url = 'https://bid.example'",
        "rates = { EUR = 1.1, GBP = 1.3, RUB = 0.01 }",
        "[exchanges.demo]",
    ]
    for number in range(1000):
        listed = number % 10
        aims = [
            f"domains = {rng.sample(domains, 20)}" if listed else f"countries = {rng.sample(_COUNTRIES, 2)}"
        ]
        aims += rng.choice(
            [[], [], ["device_types = ['mobile']"], ["operating_systems = ['ios', 'android']"]]
        )
        lines += [
            "[[campaigns]]",
            f"id = 'c{number}'",
            "budget = 1e10",
            f"targeting = {{ {', '.join(aims)} }}",
        ]
        lines.append(f"value_cpm = {rng.uniform(80, 220) if listed else rng.uniform(2, 30):.2f}")
        for creative in _creatives(rng, all_formats=all_formats):
            creative |= {"domains": [f"shop{number}.example"], "landing_url": "https://shop.example"}
            creative |= {"categories": [f"IAB{rng.randint(1, 23)}"]}
            lines += [
                "[[campaigns.creatives]]",
                *(f"{key} = {json.dumps(one)}" for key, one in creative.items()),
            ]
    folder.mkdir()
    (folder / "bidder.toml").write_text("\n".join(lines))
    return folder / "bidder.toml"


def requests(count: int, *, varied: bool = False) -> list[dict]:
    """The samples of 1 KB or more. ``varied`` leaves no two with the same slot, place or block list."""
    rng = random.Random(1)
    texts = [
        path.read_text() for path in sorted(data("requests").glob("*/*.json")) if "pod-" not in path.name
    ]
    texts = [text for text in texts if len(text) >= 1000]
    made = []
    for row in rng.sample(_auctions(), count):
        request = json.loads(rng.choice(texts))
        request.update(id=rng.randbytes(16).hex(), at=1, tmax=5000, test=0)
        for key, field in (("site", "domain"), ("app", "bundle")):
            if key in request:
                request[key][field] = row["domain"]
        for imp in request["imp"]:
            imp.update(tagid=row["placement"], bidfloor=float(row["floor"]))
        made.append(_varied(request, rng) if varied else request)
    return made


def _varied(request: dict, rng: random.Random) -> dict:
    """A third each of banner, video and native."""
    request["badv"] = [f"brand{rng.randrange(10**6)}.example" for _ in range(3)]
    request["bcat"] = [f"IAB{rng.randint(1, 26)}-{rng.randint(1, 40)}" for _ in range(3)]
    geo = {"country": rng.choice(_COUNTRIES), "region": str(rng.randrange(10**6))}
    request["device"] = (request.get("device") or {}) | {"geo": geo}
    for imp in request["imp"]:
        sizes = [rng.choice(_SIZES), (rng.randrange(50, 1000), rng.randrange(50, 1000))]
        slots = {
            "banner": {"format": [{"w": w, "h": h} for w, h in sizes]},
            "video": {"mimes": ["video/mp4"], "maxduration": rng.randrange(6, 600), "w": 640, "h": 360},
            "native": {
                "request": json.dumps({"ver": "1.2", "seq": rng.randrange(10**6), "assets": _NATIVE_SLOTS})
            },
        }
        for media in (*slots, "audio"):
            imp.pop(media, None)
        imp.update([rng.choice(list(slots.items()))])
    return request


def sorted_by_answer(address: str, pool: list[dict]) -> tuple[list[dict], list[dict]]:
    """A mix in which one request in ten gets a bid from this server, and the requests that get one."""
    kinds = flat_out(address, as_json(pool), len(pool), in_flight=1).kinds
    bids = [request for request, kind in zip(pool, kinds, strict=True) if kind == BID]
    others = [request for request, kind in zip(pool, kinds, strict=True) if kind != BID]
    mix = others + bids[: len(others) // 9]
    random.Random(2).shuffle(mix)
    return mix, bids


def as_json(some: list[dict], **fields: object) -> Load:
    return Load(OPENRTB, [msgspec.json.encode(request | fields) for request in some])


def as_gzip(some: list[dict]) -> Load:
    plain = as_json(some)
    return Load(
        OPENRTB, [gzip.compress(one) for one in plain.bodies], (*plain.headers, "content-encoding: gzip")
    )


def as_protobuf(some: list[dict], path: str = OPENRTB, **fields: object) -> Load:
    bodies = [as_message(request | fields).SerializeToString() for request in some]
    return Load(path, bodies, ("content-type: application/x-protobuf",))


def shades(each: int = 1, *, in_json: bool = False) -> Load:
    opportunities = [
        {
            "value": float(row["value"]),
            "floor": float(row["floor"]),
            "features": {name: text for name, text in row.items() if name not in _NOT_FEATURES},
        }
        for row in _auctions()[:2000]
    ]
    calls = [{"opportunities": opportunities[start : start + each]} for start in range(0, 2000, each)]
    if in_json:
        return Load("/shade", [msgspec.json.encode(call) for call in calls])
    return Load(SHADE, [ShadeRequest(**call).SerializeToString() for call in calls], bid_bytes=20)
