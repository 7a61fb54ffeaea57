"""What each known exchange demands, as defaults for the keys of [exchanges.NAME].

docs/exchanges.md says what each profile rests on. No other code knows an exchange by name.
"""

from typing import Any, Literal

ProfileName = Literal[
    "openrtb", "google", "prebid", "index", "xandr", "applovin", "unity", "bidswitch", "openx"
]

PLAIN: dict[str, Any] = {
    "auction": "second",
    "bill_on": "bill",
    "notices": ("win", "loss", "bill"),
    "win_notice_seconds": None,
    "price_macro": "${AUCTION_PRICE}",
    "min_to_win_macro": "${AUCTION_MIN_TO_WIN}",
    "loss_macro": "${AUCTION_LOSS}",
    "click_macro": "",
    "price_in_markup": True,
    "price_cipher": "none",
    "google_feedback": False,
    "native": "as_requested",
    "vast": "adm",
    "required": (),
    "response_ext": {},
    "single_domain": False,
    "max_bids": 0,
    "max_response_bytes": 0,
    "max_crid_bytes": 0,
    "max_domain_length": 0,
    "interstitial_fill": 1.0,
    "no_bid": "no_content",
    "cors": False,
}

PROFILES: dict[ProfileName, dict[str, Any]] = {
    "openrtb": {},
    "google": {
        "price_cipher": "google",
        "google_feedback": True,
        "click_macro": "%%CLICK_URL_UNESC%%",
        "max_crid_bytes": 64,
        "no_bid": "processing_time",
    },
    "prebid": {
        "auction": "first",
        "bill_on": "markup",
        # Prebid.js takes a video's nurl for the address of its VAST.
        "notices": {"video": ("loss", "bill"), "audio": ("loss", "bill")},
        "min_to_win_macro": "",
        "interstitial_fill": 0.5,
        "cors": True,
    },
    "index": {"native": "wrapped", "max_domain_length": 128},
    "xandr": {
        "bill_on": "win",
        "notices": ("win", "loss"),
        "min_to_win_macro": "",
        "required": ("seat",),
    },
    "applovin": {
        "auction": "first",
        "win_notice_seconds": 60.0,
        "min_to_win_macro": "${AUCTION_MINIMUM_BID_TO_WIN}",
        "max_response_bytes": 4000,
    },
    "unity": {
        "bill_on": "win",
        "required": ("seat", "cat", "ext.crtype", "ext.storeurl"),
        "single_domain": True,
    },
    "bidswitch": {
        "price_in_markup": False,
        "native": "object",
        "vast": "url",
        "required": {"banner": ("iurl",)},
        "response_ext": {"protocol": "5.3"},
        "max_bids": 2,
    },
    "openx": {
        "bill_on": "markup",
        "price_macro": "${AUCTION_PRICE:OXCRYPT}",
        "price_cipher": "google",
    },
}
