// What the map shows, as a file or as a request to copy.

import { curl, send } from "./api.js";
import { $, download, element, task } from "./dom.js";

let request;

export function offerExport(newRequest, lonlat) {
  request = newRequest;
  for (const button of document.querySelectorAll("#export button")) button.disabled = !request;
  $("#geojson").hidden = !lonlat;
  $("#command").hidden = true;
}

function save(name, accept) {
  task($("#export-status"), "Preparing the file", async (signal) => {
    download(name, await (await send(...request, { accept, signal })).blob());
  });
}

$("#csv").onclick = () => save("maxlin.csv", "text/csv");
$("#geojson").onclick = () => save("maxlin.geojson", "application/geo+json");
$("#curl").onclick = async () => {
  Object.assign($("#command"), { value: curl(...request), hidden: false }).select();
  const copied = await navigator.clipboard?.writeText($("#command").value).then(
    () => true,
    () => false,
  );
  $("#export-status").replaceChildren(
    element("p", { role: "status" }, copied ? "Copied." : "Selected: press Ctrl+C to copy it."),
  );
};
