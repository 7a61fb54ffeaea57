"""The macros in a notice URL: how an exchange spells them, and how to read what it fills in."""

import base64
from typing import NamedTuple

from bidder.config import Exchange
from bidder.openrtb.google import decrypt_price

_MAX_PRICE = 1e12


class Queries(NamedTuple):
    """What follows the path in an exchange's notice URLs."""

    outcome: str
    """Of a win or a bill."""
    outcome_with_quantity: str
    loss: str


def queries_of(exchange: Exchange) -> Queries:
    prices = {"price": exchange.price_macro, "min": exchange.min_to_win_macro}
    return Queries(
        _query(prices),
        _query(prices | {"qty": "${AUCTION_MULTIPLIER}"}),
        _query(prices | {"loss": exchange.loss_macro}),
    )


def _query(macros: dict[str, str]) -> str:
    query = "&".join(f"{name}={macro}" for name, macro in macros.items() if macro)
    return query and f"?{query}"


PLAIN_QUERIES = queries_of(Exchange())


def read_price(text: str, exchange: Exchange) -> float | None:
    """The price macro's value as a CPM, or None if it cannot be read."""
    if exchange.price_cipher == "google" and exchange.google_encryption_key and exchange.google_integrity_key:
        price = decrypt_price(text, exchange.google_encryption_key, exchange.google_integrity_key)
        return None if price is None else price * exchange.price_scale
    if exchange.price_cipher == "blowfish" and exchange.blowfish_key:
        text = _decrypt_blowfish(text, exchange.blowfish_key)
    return read_cpm(text, exchange)


def read_cpm(text: str, exchange: Exchange) -> float | None:
    """A price that is not encrypted, such as the minimum to win."""
    number = read_number(text)
    return None if number is None else number * exchange.price_scale


def read_number(text: str) -> float | None:
    """A macro's value, or None if it is empty, was not replaced, or cannot be a price."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if 0 <= number < _MAX_PRICE else None


def lacks_price_keys(exchange: Exchange) -> bool:
    keys = {"none": True, "google": exchange.google_encryption_key, "blowfish": exchange.blowfish_key}
    return not keys[exchange.price_cipher]


def _decrypt_blowfish(text: str, key: str) -> str:
    """Blowfish in ECB mode with PKCS5 padding, in URL-safe base64. Empty if the text is not that."""
    # Few exchanges use it, so the others' workers do not load the library.
    from cryptography.hazmat.decrepit.ciphers.algorithms import Blowfish
    from cryptography.hazmat.primitives import ciphers, padding

    decryptor = ciphers.Cipher(Blowfish(key.encode()), ciphers.modes.ECB()).decryptor()
    unpadder = padding.PKCS7(Blowfish.block_size).unpadder()
    try:
        padded = decryptor.update(base64.urlsafe_b64decode(text + "==")) + decryptor.finalize()
        return (unpadder.update(padded) + unpadder.finalize()).decode("ascii")
    except ValueError:
        return ""
