// What the map shows, as a file or as a request to copy.

import { curl, send } from "./api.js";
import { $, $$, download, element, task } from "./dom.js";

const LONGEST_STEM = 150;
const NO_SYSTEM = {
  message:
    "The file has no coordinate system. " +
    "If x and y are in metres, give `epsg` under “How to read the files”, and fit again.",
};

let offer = {};

// The offer has the `request`, a `title` for the file, and the places' `names` if they have any. For an area,
// `rasterRequest` makes the same request for a raster.
export function offerExport(newOffer) {
  offer = newOffer;
  for (const button of $$("#export button")) button.disabled = !offer.request;
  $("#command").hidden = true;
  if (!offer.request) return;
  $("#geojson").hidden = !offer.lonlat;
  $("#tif").hidden = !offer.rasterRequest;
}

// A spreadsheet would run a name that starts like a formula.
const asCell = (name) => name.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'");

const WITH_NAMES = {
  csv: (text, names) =>
    d3.csvFormatRows(d3.csvParseRows(text, (row, i) => [i ? asCell(names[i - 1]) : "place", ...row])),
  geojson(text, names) {
    const collection = JSON.parse(text);
    collection.features.forEach((feature, i) => (feature.properties.place = names[i]));
    return JSON.stringify(collection);
  },
};

function save(extension, accept, requestOf, { names, title } = offer) {
  task($("#export-status"), "Preparing the file", async (signal) => {
    const reply = await send(...(await requestOf(offer)), { accept, signal });
    const content = names ? WITH_NAMES[extension](await reply.text(), names) : await reply.blob();
    const stem = title.match(/[\p{L}\d-]+/gu).join("_");
    download(`${stem.slice(0, LONGEST_STEM)}.${extension}`, new Blob([content], { type: accept }));
    return reply.headers.get("Maxlin-Warnings")?.includes("epsg_missing") ? [NO_SYSTEM] : [];
  });
}

export const saveTable = (request, title) => save("csv", "text/csv", () => request, { title });

$("#csv").onclick = () => save("csv", "text/csv", ({ request }) => request);
$("#geojson").onclick = () => save("geojson", "application/geo+json", ({ request }) => request);
$("#tif").onclick = () => save("tif", "image/tiff", ({ rasterRequest }) => rasterRequest());
$("#curl").onclick = async () => {
  Object.assign($("#command"), { value: curl(...offer.request), hidden: false }).select();
  const copied = await navigator.clipboard?.writeText($("#command").value).then(
    () => true,
    () => false,
  );
  $("#export-status").replaceChildren(
    element("p", { role: "status" }, copied ? "Copied." : "Selected: press Ctrl+C to copy it."),
  );
};
