"""Ad pods: the video or audio slots of one break, which must not repeat what `poddedupe` names."""

from collections.abc import Sequence

from bidder import names
from bidder.config.markup import media_urls
from bidder.matching.masks import Index, without
from bidder.matching.slots import SlotIndex
from bidder.openrtb.ads import Ad
from bidder.openrtb.request import BidRequest, Imp, Player
from bidder.openrtb.response import Match

MOST_BIDS_IN_A_POD = 10
"""For one dynamic pod. Each bid holds money."""

_DOMAIN, _CATEGORY, _CREATIVE, _MEDIA_FILE = 1, 2, 3, 4
_Key = tuple[int, object]


def is_dynamic(player: Player) -> bool:
    """Whether the seller fills this one impression with several ads."""
    return player.poddur > 0 or player.maxseq > 1


class PodIndex:
    def __init__(self, ads: Sequence[Ad], slots: SlotIndex) -> None:
        self._players = {"video": slots.videos, "audio": slots.audios}
        self._ads_with = Index[_Key]()
        self._keys: dict[Ad, list[_Key]] = {}
        for position, ad in enumerate(ads):
            if ad.vast:
                self._keys[ad] = _keys_of(ad)
                self._ads_with.add(self._keys[ad], 1 << position)

    def beside(self, request: BidRequest, imp: Imp, taken: Sequence[Match], ads: int) -> int:
        """Those of the ads that may join the bids that we already have in this impression's pod."""
        own = next((match.media for match in taken if match.imp_id == imp.id), None)
        for media, index in self._players.items():
            if not (player := getattr(imp, media)):
                continue
            if player.podid or own:
                ads = without(ads, self._repeats(request, imp, player, taken))
            if own == media:
                left = _seconds_left(imp, player, taken)
                ads &= index.ads if left is None else index.durations.between(0, left) if left else 0
        return ads

    def _repeats(self, request: BidRequest, imp: Imp, player: Player, taken: Sequence[Match]) -> int:
        """The ads that would repeat something that we already bid in this player's pod."""
        rules = set(player.poddedupe)
        slots = {imp.id}
        for other in request.imp if player.podid else ():
            for neighbour in (other.video, other.audio):
                if neighbour and neighbour.podid == player.podid:
                    slots.add(other.id)
                    rules.update(neighbour.poddedupe)
        ads = 0
        for match in taken:
            if match.imp_id in slots:
                # A second bid with the same ad on one impression could only compete with the first.
                apart = rules | {_CREATIVE} if match.imp_id == imp.id else rules
                keys = self._keys.get(match.rendition.ad, ())
                ads |= self._ads_with.any_of(key for key in keys if key[0] in apart)
        return ads


def _seconds_left(imp: Imp, player: Player, taken: Sequence[Match]) -> float | None:
    """What our bids leave of a dynamic pod: 0 if it is full, None if its length is not limited."""
    durations = [match.creative.duration or 0 for match in taken if match.imp_id == imp.id]
    if len(durations) >= min(player.maxseq if player.maxseq > 0 else MOST_BIDS_IN_A_POD, MOST_BIDS_IN_A_POD):
        return 0
    return max(player.poddur - sum(durations), 0) if player.poddur > 0 else None


def _keys_of(ad: Ad) -> list[_Key]:
    assert ad.vast
    creative = ad.creative
    return [
        (_CREATIVE, ad.crid()),
        *((_DOMAIN, name) for domain in creative.domains for name in names.spellings(domain)),
        # IAB8-5 and IAB8-18 are both food and drink, and a seller may compare at that level.
        *(
            (_CATEGORY, (taxonomy, names.category_and_parent(category)[-1]))
            for taxonomy, categories in creative.taxonomies.items()
            for category in categories
        ),
        *((_MEDIA_FILE, url) for url in media_urls(ad.vast.xml)),
    ]
