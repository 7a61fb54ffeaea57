"""Google Authorized Buyers' encrypted ${AUCTION_PRICE}."""

import base64
import hmac
import re

_CIPHERTEXT = re.compile(r"([A-Za-z0-9_-]{38})(?:==|\.\.)?")


def decode_key(key: str) -> bytes:
    """A key as Google hands it out, in base64. Raises ValueError, without the key, if it is not."""
    try:
        return base64.b64decode(key.rstrip("=") + "=" * (-len(key.rstrip("=")) % 4), b"-_", validate=True)
    except ValueError:
        raise ValueError("a Google key must be in base64, as Google gives it") from None


def decrypt_price(text: str, encryption_key: str, integrity_key: str) -> float | None:
    """The price as a CPM, or None if the text is no price signed with these keys.

    The text holds a 16-byte vector, the masked price and a 4-byte signature. The price is that of one
    impression in millionths of the account's currency.
    """
    if not (found := _CIPHERTEXT.fullmatch(text)):
        return None
    message = base64.urlsafe_b64decode(found[1] + "==")
    vector, masked, signature = message[:16], message[16:24], message[24:]
    mask = hmac.digest(decode_key(encryption_key), vector, "sha1")[:8]
    micros = int.from_bytes(masked) ^ int.from_bytes(mask)
    expected = hmac.digest(decode_key(integrity_key), micros.to_bytes(8) + vector, "sha1")[:4]
    return micros / 1000 if hmac.compare_digest(signature, expected) else None
