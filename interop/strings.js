// node strings.js COUNT SEED: prints that many TC strings and GPP strings from the IAB's own encoders, each with its meaning.
import { GppModel, Sections } from "@iabgpp/cmpapi";
import { GVL, PurposeRestriction, TCModel, TCString } from "@iabtechlabtcf/core";

const [count, seed] = process.argv.slice(2).map(Number);
const MADE = new Date("2026-06-01T00:00:00Z");
const OPT_OUTS = ["SaleOptOut", "SharingOptOut", "TargetedAdvertisingOptOut"];

// Park and Miller's generator, since Math.random takes no seed.
let state = seed;
const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
const between = (low, high) => low + Math.floor(random() * (high - low + 1));
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
const some = (items, share) => items.filter(() => random() < share);

// Dense sets are written as bit fields, and sparse ones and long runs as ranges.
function vendors() {
  const highest = [12, 150, 1400][between(0, 2)];
  if (random() < 0.7) return some(range(1, highest), [0, 0.01, 0.5, 1][between(0, 3)]);
  const runs = range(1, between(1, 4)).map(() => between(1, highest));
  return [...new Set(runs.flatMap((first) => range(first, Math.min(highest, first + between(0, 200)))))].sort((a, b) => a - b);
}

const named = (ids) => Object.fromEntries(ids.map((id) => [id, { id, name: `${id}`, description: "" }]));
const declared = { purposes: [1, 3, 4, 5, 6, 7, 8], legIntPurposes: [2, 9, 10, 11], flexiblePurposes: [2, 7, 8, 9, 10, 11] };
const vendorList = new GVL({
  gvlSpecificationVersion: 3,
  vendorListVersion: 100,
  tcfPolicyVersion: 5,
  lastUpdated: MADE.toISOString(),
  purposes: named(range(1, 11)),
  specialPurposes: {},
  features: {},
  specialFeatures: named([1, 2]),
  stacks: {},
  vendors: Object.fromEntries(
    range(1, 1400).map((id) => [id, { id, name: `${id}`, ...declared, specialPurposes: [], features: [], specialFeatures: [] }]),
  ),
});
// The encoder copies the model and its list for every string, which takes most of the time. The list never changes.
vendorList.clone = () => vendorList;

const ids = (vector) => [...vector].filter(([, isSet]) => isSet).map(([id]) => id);

// The encoder drops what the vendor list does not allow, so the meaning is what the IAB's decoder reads back.
function meaningOf(text) {
  const model = TCString.decode(text);
  const limits = model.publisherRestrictions;
  return {
    purpose_consents: ids(model.purposeConsents),
    purpose_interests: ids(model.purposeLegitimateInterests),
    vendor_consents: ids(model.vendorConsents),
    vendor_interests: ids(model.vendorLegitimateInterests),
    disclosed: ids(model.vendorsDisclosed),
    restrictions: limits.getRestrictions().map((one) => [one.purposeId, one.restrictionType, limits.getVendors(one)]),
  };
}

function tcString() {
  const model = new TCModel(vendorList);
  Object.assign(model, { cmpId: between(2, 4095), cmpVersion: between(0, 4095), consentScreen: between(0, 63) });
  Object.assign(model, { created: MADE, lastUpdated: MADE, isServiceSpecific: true, purposeOneTreatment: random() < 0.2 });
  model.specialFeatureOptins.set(some([1, 2], 0.5));
  model.purposeConsents.set(some(range(1, 11), 0.7));
  model.purposeLegitimateInterests.set(some(range(1, 11), 0.7));
  model.publisherConsents.set(some(range(1, 11), 0.3));
  model.vendorConsents.set(vendors());
  model.vendorLegitimateInterests.set(vendors());
  model.vendorsDisclosed.set(vendors());
  for (const purpose of some(range(1, 11), 0.1)) {
    const restriction = new PurposeRestriction(purpose, between(0, 2));
    for (const vendor of vendors().slice(0, 40)) model.publisherRestrictions.add(vendor, restriction);
  }
  const text = TCString.encode(model);
  return { text, ...meaningOf(text) };
}

function fillEuropean(model, name) {
  const purposes = some(range(1, 11), 0.7);
  const consents = vendors();
  model.setFieldValue(name, "PurposeConsents", range(1, 24).map((id) => purposes.includes(id)));
  model.setFieldValue(name, "VendorConsents", [...consents]);
  model.setFieldValue(name, "VendorsDisclosed", [...consents]);
  model.setFieldValue(name, "Created", MADE);
  model.setFieldValue(name, "LastUpdated", MADE);
  return { purpose_consents: purposes, vendor_consents: consents };
}

function fillUsPrivacy(model, name) {
  const values = ["Notice", "OptOutSale", "LspaCovered"].map((field) => {
    const value = "YN-"[between(0, 2)];
    model.setFieldValue(name, field, value);
    return value;
  });
  return { opted_out: values[1] === "Y" };
}

// Every other field is drawn too, so that a reader which looks two bits aside is caught.
function fillUsSection(model, name) {
  model.setFieldValue(name, "MspaCoveredTransaction", between(1, 2));
  let optedOut = false;
  for (const [field, usual] of Object.entries(model.getSection(name))) {
    let value = usual;
    if (OPT_OUTS.includes(field)) value = random() < 0.2 ? 1 : 2 * between(0, 1);
    else if (field === "Gpc") value = random() < 0.2;
    else if (Array.isArray(usual)) value = usual.map(() => between(0, 2));
    else if (usual === 0) value = between(0, 2);
    model.setFieldValue(name, field, value);
    optedOut ||= OPT_OUTS.includes(field) && value === 1;
  }
  const { Gpc } = model.getSection(name);
  const sendsGpc = Gpc !== undefined && random() < 0.7;
  if (Gpc !== undefined) model.setFieldValue(name, "GpcSegmentIncluded", sendsGpc);
  return { opted_out: optedOut || (sendsGpc && Gpc) };
}

function gppString() {
  const model = new GppModel();
  const sections = {};
  const known = [...Sections.SECTION_ID_NAME_MAP].filter(([id]) => id !== 5);
  const chosen = [known[between(0, known.length - 1)], ...some(known, [0, 0.1, 0.6][between(0, 2)])];
  for (const [id, name] of new Map(chosen)) {
    sections[id] = ({ 2: fillEuropean, 6: fillUsPrivacy }[id] ?? fillUsSection)(model, name);
  }
  return { text: model.encode(), sections };
}

console.log(JSON.stringify({ tcf: range(1, count).map(tcString), gpp: range(1, count).map(gppString) }));
