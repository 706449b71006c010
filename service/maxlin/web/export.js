// What the map shows, as a file or as a request to copy.

import { curl, send } from "./api.js";
import { $, download, element, task } from "./dom.js";

let offer = {};

// The offer has the `request`, a `title` for the file, and the places' `names` if they have any.
export function offerExport(newOffer) {
  offer = newOffer;
  for (const button of document.querySelectorAll("#export button")) button.disabled = !offer.request;
  $("#geojson").hidden = !offer.lonlat;
  $("#command").hidden = true;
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

function save(extension, accept) {
  const { request, names, title } = offer;
  task($("#export-status"), "Preparing the file", async (signal) => {
    const text = await (await send(...request, { accept, signal })).text();
    const stem = title
      .match(/[\p{L}\d-]+/gu)
      .join("_")
      .slice(0, 150);
    download(
      `${stem}.${extension}`,
      new Blob([names ? WITH_NAMES[extension](text, names) : text], { type: accept }),
    );
  });
}

$("#csv").onclick = () => save("csv", "text/csv");
$("#geojson").onclick = () => save("geojson", "application/geo+json");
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
