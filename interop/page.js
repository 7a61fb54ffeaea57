// A publisher's page: Prebid.js with its DSA and TCF modules, an adapter for plain OpenRTB, and a VAST player.
import { VASTClient, VASTTracker } from "@dailymotion/vast-client";
import pbjs from "prebid.js";
import "prebid.js/modules/consentManagementTcf";
import "prebid.js/modules/dsaControl";
import "prebid.js/modules/nativeRendering";
// An adapter lives inside Prebid's tree, so the package does not export what it needs.
import { ortbConverter } from "./node_modules/prebid.js/dist/src/libraries/ortbConverter/converter.js";
import { registerBidder } from "./node_modules/prebid.js/dist/src/src/adapters/bidderFactory.js";

const converter = ortbConverter({ context: { netRevenue: true, ttl: 300 } });

registerBidder({
  code: "bidlift",
  supportedMediaTypes: ["banner", "video", "native"],
  isBidRequestValid: (bid) => Boolean(bid.params.endpoint),
  buildRequests: (bidRequests, bidderRequest) => ({
    method: "POST",
    url: bidRequests[0].params.endpoint,
    data: converter.toORTB({ bidRequests, bidderRequest }),
  }),
  interpretResponse: (response, request) => converter.fromORTB({ response: response.body, request: request.data }),
});
pbjs.processQueue();

const MEDIA_TYPES = {
  banner: { sizes: [[300, 250]] },
  video: { context: "instream", playerSize: [640, 360], mimes: ["video/mp4"], protocols: [2, 3, 5, 6] },
  native: {
    adTemplate: "<a href='##hb_native_linkurl##'>##hb_native_asset_id_1##</a>",
    ortb: {
      assets: [{ id: 1, required: 1, title: { len: 80 } }],
      eventtrackers: [{ event: 1, methods: [1] }],
    },
  },
};

async function play(bid) {
  pbjs.markWinningBidAsUsed({ adId: bid.adId, events: true });
  const client = new VASTClient();
  const [ad] = (await client.get(bid.vastUrl)).ads;
  new VASTTracker(client, ad, ad.creatives[0]).trackImpression();
}

function show(bid) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  return new Promise((resolve, reject) => {
    pbjs.onEvent("adRenderSucceeded", ({ adId }) => adId === bid.adId && resolve());
    pbjs.onEvent("adRenderFailed", ({ message }) => reject(new Error(message)));
    pbjs.renderAd(frame.contentDocument, bid.adId);
  });
}

window.runAuction = async ({ endpoint, config: { forBidder, ...config } }) => {
  const rejected = [];
  pbjs.onEvent("bidRejected", (bid) => rejected.push(bid.rejectionReason));
  // The local cache keeps a video's VAST in the browser, in place of Prebid's hosted one.
  pbjs.setConfig({ cache: { useLocal: true }, userSync: { syncEnabled: false }, ...config });
  if (forBidder) pbjs.setBidderConfig(forBidder);
  const adUnits = Object.entries(MEDIA_TYPES).map(([code, media]) => ({
    code,
    mediaTypes: { [code]: media },
    bids: [{ bidder: "bidlift", params: { endpoint } }],
  }));
  await pbjs.requestBids({ adUnits, timeout: 30000 });
  const winners = {};
  for (const bid of pbjs.getHighestCpmBids()) {
    await (bid.mediaType === "video" ? play(bid) : show(bid));
    winners[bid.mediaType] = { cpm: bid.cpm, creative: bid.creativeId, dsa: bid.meta.dsa ?? null, burl: bid.burl };
  }
  return { winners, rejected };
};
