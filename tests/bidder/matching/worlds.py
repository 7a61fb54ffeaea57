"""Random campaigns and requests, drawn from few enough values that they often meet."""

import json

SIZES = [(300, 250), (728, 90), (320, 50), (600, 500)]
BRANDS = ["a.example", "shop.a.example", "b.example", "c.example"]
CATEGORIES = ["IAB1", "IAB1-2", "IAB11", "IAB7-39"]
SITES = ["news.example", "uk.news.example", "fakenews.example", "blog.example"]
COUNTRIES = ["USA", "CAN", "FRA"]
REGIONS = ["CA", "ON"]
DEALS = ["d1", "d2", "d3"]
DURATIONS = [6, 15, 30, 60]
VIDEO_TYPES = ["video/mp4", "video/webm"]
CURRENCIES = ["USD", "EUR", "GBP", "JPY"]


def sometimes(rng, chance, **options):
    """Each option with that chance."""
    return {key: value for key, value in options.items() if rng.random() < chance}


def some(rng, options):
    return rng.sample(list(options), rng.randint(1, 2))


def campaigns(rng, count):
    return [
        {
            "id": f"c{number}",
            "budget": 1,
            "value_cpm": rng.randint(1, 40) / 4,
            "targeting": _targeting(rng),
            "creatives": [_creative(rng, f"c{number}-{n}") for n in range(rng.randint(1, 3))],
        }
        for number in range(count)
    ]


def _targeting(rng):
    lists = sometimes(
        rng,
        0.1,
        countries=some(rng, COUNTRIES),
        exclude_countries=some(rng, COUNTRIES),
        regions=some(rng, REGIONS),
        metros=["501"],
        domains=some(rng, SITES),
        exclude_domains=some(rng, SITES),
        device_types=some(rng, (2, 4, 5)),
        operating_systems=some(rng, ("ios", "android")),
        exchanges=some(rng, ("demo", "other")),
    )
    return lists | rng.choice(
        [{}, {}, {"deals": some(rng, DEALS)}, {"inventory": rng.choice(["open", "deals"])}]
    )


def _creative(rng, id):
    media = rng.choice(["banner", "banner", "video", "audio", "native"])
    scheme = rng.choice(["https", "https", "http"])
    made = {"banner": _banner_ad, "native": _native_ad}.get(media, _vast_ad)(
        rng, f"{scheme}://cdn.example/ad"
    )
    declared = sometimes(
        rng,
        0.3,
        categories=some(rng, CATEGORIES),
        attributes=some(rng, (1, 8, 13)),
        apis=some(rng, (3, 5)),
        bundle="example.game",
        language=rng.choice(["en", "fr"]),
    )
    return {"id": id, "format": media, "domains": some(rng, BRANDS), **made, **declared}


def _banner_ad(rng, url):
    width, height = rng.choice(SIZES)
    tag = rng.choice(["img", "script", "iframe"])
    return {"width": width, "height": height, "markup": f"<{tag} src='{url}.png'></{tag}>"}


def _vast_ad(rng, url):
    files = "".join(
        f'<MediaFile type="{rng.choice(VIDEO_TYPES)}" {rng.choice(BITRATES)}>{url}</MediaFile>'
        for _ in range(2)
    )
    linear = f"<Duration>00:00:{rng.choice(DURATIONS):02}</Duration><MediaFiles>{files}</MediaFiles>"
    body = f"<InLine><Creatives><Creative><Linear>{linear}</Linear></Creative></Creatives></InLine>"
    return {"markup": f'<VAST version="{rng.choice(["2.0", "3.0", "4.1"])}"><Ad>{body}</Ad></VAST>'}


BITRATES = ['bitrate="400"', 'bitrate="2000"', ""]


def _native_ad(rng, url):
    width, height = rng.choice(SIZES)
    assets = [
        {"title": {"text": "t" * rng.choice([10, 30])}},
        {"img": {"type": 3, "url": f"{url}.{rng.choice(['png', 'jpg'])}", "w": width, "h": height}},
        {"data": {"type": rng.choice([1, 2]), "value": "v" * rng.choice([10, 30])}},
    ]
    return {"markup": json.dumps({"link": {"url": url}, "assets": rng.sample(assets, rng.randint(2, 3))})}


def request(rng):
    geo = sometimes(rng, 0.8, country=rng.choice(COUNTRIES), region=rng.choice(REGIONS), metro="501")
    device = sometimes(rng, 0.8, devicetype=rng.choice((2, 4, 5)), os=rng.choice(["iOS", "Android"]))
    rules = sometimes(
        rng,
        0.15,
        cur=some(rng, CURRENCIES),
        wseat=some(rng, ("seat-1", "seat-2")),
        bseat=[rng.choice(["seat-1", "seat-2", "seat-3"])],
        bcat=some(rng, CATEGORIES),
        acat=some(rng, CATEGORIES),
        cattax=rng.choice([1, 2]),
        badv=some(rng, BRANDS),
        bapp=["example.game"],
        wlang=["fr"],
    )
    return {
        "id": f"r{rng.getrandbits(32)}",
        "imp": [_impression(rng, str(number)) for number in range(rng.choice([1, 1, 3]))],
        "site": {"domain": rng.choice(SITES)},
        "device": {"geo": geo, **device},
        **sometimes(rng, 0.7, at=rng.choice([1, 2])),
        **rules,
    }


def _impression(rng, id):
    slots = {"banner": _banner, "video": _player, "audio": _player, "native": _native}
    imp = {"id": id, **_floor(rng), **sometimes(rng, 0.3, secure=1)}
    for media in some(rng, slots):
        imp[media] = slots[media](rng) | sometimes(
            rng, 0.4, battr=some(rng, (1, 8, 13)), api=some(rng, (3, 5))
        )
    if rng.random() < 0.4:
        imp["pmp"] = {
            "private_auction": rng.randint(0, 1),
            "deals": [_deal(rng, id) for id in some(rng, DEALS)],
        }
    return imp


def _floor(rng):
    return sometimes(rng, 0.6, bidfloor=rng.uniform(0.1, 9)) | sometimes(
        rng, 0.2, bidfloorcur=rng.choice(CURRENCIES)
    )


def _timed_floor(rng):
    bands = [{"maxdur": 15, "bidfloor": rng.uniform(1, 6)}, {"mindur": 30, "bidfloor": rng.uniform(3, 9)}]
    return sometimes(rng, 0.2, mincpmpersec=rng.uniform(0.05, 0.4), durfloors=bands)


def _deal(rng, id):
    terms = sometimes(rng, 0.3, wseat=some(rng, ("seat-1", "seat-2")), wadomain=rng.sample(BRANDS, 3), guar=1)
    auction = rng.choice([{}, {"at": 1}, {"at": 2}, {"at": 3, "bidfloor": rng.randint(1, 8)}])
    return {"id": id, **_floor(rng), **_timed_floor(rng), **terms, **auction}


def _banner(rng):
    w, h = rng.choice(SIZES)
    listed = {"format": [{"w": w, "h": h} for w, h in some(rng, SIZES)]}
    shaped = {"format": [{"wratio": 6, "hratio": 5, "wmin": rng.choice([0, 400])}]}
    ranged = {"wmin": 300, "wmax": rng.choice([320, 728]), "hmin": 50, "hmax": 250}
    sizes = rng.choice([{"w": w, "h": h}, {"w": w, "h": h, **listed}, listed, shaped, ranged, {}])
    return sizes | sometimes(rng, 0.3, btype=some(rng, (3, 4)))


def _player(rng):
    return _timed_floor(rng) | sometimes(
        rng,
        0.25,
        mimes=some(rng, VIDEO_TYPES),
        protocols=some(rng, (2, 3, 11)),
        minduration=rng.choice(DURATIONS),
        maxduration=rng.choice(DURATIONS),
        rqddurs=some(rng, DURATIONS),
        poddur=30,
        minbitrate=1000,
        maxbitrate=rng.choice([400, 3000]),
        linearity=rng.choice([1, 1, 2]),
    )


def _native(rng):
    w, h = rng.choice(SIZES)
    image = rng.choice([{"w": w, "h": h}, {"wmin": w, "hmin": h}]) | sometimes(rng, 0.3, mimes=["image/png"])
    slots = [{"title": {"len": 25}}, {"img": {"type": 3, **image}}, {"data": {"type": 2, "len": 30}}]
    assets = [{"id": number, "required": rng.randint(0, 1), **slot} for number, slot in enumerate(slots)]
    return {"request": json.dumps({"assets": assets})}
