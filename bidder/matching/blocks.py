"""What a seller refuses whatever the slot: advertisers, categories, apps and languages."""

import re
from collections import defaultdict
from collections.abc import Sequence

from bidder import names
from bidder.matching.masks import Index, Needs, without
from bidder.openrtb.ads import Ad
from bidder.openrtb.request import BidRequest

_SEPARATORS = re.compile(r"""[\s,;|"'\[\]]+""")
_PLAIN = re.compile(r"[A-Za-z0-9,._-]*")


class _Taxonomy:
    """The ads that have categories in one taxonomy."""

    def __init__(self) -> None:
        self.by_category = Index[str]()
        self.categories = Needs[str]()

    def add(self, categories: Sequence[str], ad: int) -> None:
        families = [names.category_and_parent(category) for category in categories]
        for family in families:
            self.by_category.add(family, ad)
        self.categories.add(families, ad)


_UNUSED = _Taxonomy()


class BlockIndex:
    def __init__(self, ads: Sequence[Ad]) -> None:
        self._by_domain = Index[str]()
        self._taxonomies: dict[int, _Taxonomy] = defaultdict(_Taxonomy)
        self._categorised = 0
        self._by_bundle = Index[str]()
        self._domains = Needs[str]()
        self._languages = Needs[str]()
        for position, ad in enumerate(ads):
            creative = ad.creative
            bit = 1 << position
            for domain in creative.domains:
                for name in names.spellings(domain):
                    self._by_domain.add(names.host_and_parents(name), bit)
            self._domains.add(map(names.spellings, creative.domains), bit)
            for taxonomy, categories in creative.taxonomies.items():
                self._taxonomies[taxonomy].add(categories, bit)
                self._categorised |= bit
            if creative.bundle:
                self._by_bundle.add([creative.bundle.lower()], bit)
            if creative.language:
                self._languages.add([[creative.language]], bit)

    def allowed(self, request: BidRequest, ads: int) -> int:
        if request.badv:
            ads = without(ads, self._by_domain.any_of(_hosts(request.badv)))
        if request.bcat and self._categorised:
            taxonomy = self._taxonomies.get(request.cattax or 1, _UNUSED)
            # Categories of another taxonomy cannot be compared, so any of them may be a blocked one.
            foreign = self._categorised ^ taxonomy.categories.ads
            ads = without(ads, foreign | taxonomy.by_category.any_of(_words(",".join(request.bcat).upper())))
        if request.acat:
            allowed = self._taxonomies.get(request.cattax or 1, _UNUSED).categories
            ads = without(ads & allowed.ads, allowed.unmet(_words(",".join(request.acat).upper())))
        if request.bapp and self._by_bundle:
            ads = without(ads, self._by_bundle.any_of(_words(",".join(request.bapp).lower())))
        if self._languages.ads and (request.wlang or request.wlangb):
            ads = without(ads, self._languages.unmet(map(names.language, request.wlang + request.wlangb)))
        return ads

    def only_from(self, advertisers: Sequence[str], ads: int) -> int:
        """The ads all of whose domains are among these."""
        return without(ads, self._domains.unmet(_hosts(advertisers)))


def _words(text: str) -> list[str]:
    """An entry may itself be a list, and none of its members may be missed."""
    return text.split(",") if _PLAIN.fullmatch(text) else _SEPARATORS.split(text)


def _hosts(entries: Sequence[str]) -> list[str]:
    text = f",{','.join(entries).lower()},"
    # Lists run to hundreds of entries, which are mostly bare domains already.
    if _PLAIN.fullmatch(text) and ",www." not in text and ",." not in text and ".," not in text:
        return text.split(",")
    return [names.host(word[: names.LONGEST]) for word in set(_SEPARATORS.split(text))]
