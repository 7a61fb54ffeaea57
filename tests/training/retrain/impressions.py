"""A node whose log says that it bought every one of some simulated auctions."""

import time

from bidder.openrtb.features import FEATURES
from tests.bidder.log.records import bid, notice, write_log
from tests.bidder.running import campaign, settings


def click_settings(folder, expected_rate, goal="cpc", retrain=""):
    terms = f'goal = "{goal}"\ngoal_value = 0.1\nexpected_rate = {expected_rate}\nrate = "learned"'
    campaigns = "".join(campaign(name) for name in ("shoes", "hats")).replace("value_cpm = 4.0", terms)
    (folder / "bidder.toml").write_text(settings(rest=f"{campaigns}\n[retrain]\n{retrain}"))
    return folder / "bidder.toml"


def log_impressions(folder, auctions, *, hours=(48, 24), kind="click", name="shoes"):
    """They span a period that many hours ago. A column ``delay`` gives each event's, in seconds."""
    start, end = (time.time() - 3600 * ago for ago in hours)
    records = []
    for number, row in enumerate(auctions.iter_rows(named=True)):
        features = {feature: row[feature] for feature in FEATURES if feature in row}
        moment = round(start + (end - start) * number / auctions.height, 3)
        made = bid(f"{name}-{row['request_id']}", moment, campaign=name, features=features)
        records += [made, notice(made, "bill", cost=1)]
        if row["clicks"] and moment + (delay := row.get("delay", 5.0)) < end:
            records.append(notice(made, kind, delay))
    write_log(folder / "state" / "log", records)
