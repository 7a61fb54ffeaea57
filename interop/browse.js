// node browse.js CHROMIUM PAGE_URL AUCTION_JSON: runs page.js's auction, and prints its outcome with all that the page loaded.
import { build } from "esbuild";
import { chromium } from "playwright-core";

const [executablePath, pageUrl, auction] = process.argv.slice(2);
const bundle = await build({ entryPoints: ["page.js"], bundle: true, write: false, logLevel: "error" });
// No name resolves and no proxy is used, so neither the page nor the browser can reach past loopback.
const args = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"];
const browser = await chromium.launch({ executablePath, args });
try {
  // The test's certificate is from an authority that it made itself.
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  const requests = [];
  page.on("request", (request) => requests.push(request));
  page.on("pageerror", (error) => console.error(error));
  await page.goto(pageUrl);
  await page.addScriptTag({ content: bundle.outputFiles[0].text });
  const outcome = await page.evaluate((settings) => window.runAuction(settings), JSON.parse(auction));
  // Pixels leave a moment after the ad is drawn.
  const bills = () => requests.filter((request) => new URL(request.url()).pathname.includes("/bill"));
  for (let tries = 0; tries < 600 && bills().length < Object.keys(outcome.winners).length; tries++) {
    await page.waitForTimeout(50);
  }
  const loaded = [];
  for (const request of requests) {
    loaded.push({ url: request.url(), status: (await request.response())?.status(), body: request.postData() });
  }
  console.log(JSON.stringify({ ...outcome, loaded }));
} finally {
  await browser.close();
}
