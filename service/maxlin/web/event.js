// One event: its picture, its stations, and its export.

import { curl, post, send } from "./api.js";
import { $, download, element, number, show, task } from "./dom.js";
import { geometry } from "./geometry.js";
import { LAYERS } from "./layers.js";
import { line, map } from "./pictures.js";

let model, shape, events, stations, lastRequest;

export function showEvents(newModel, newEvents, description) {
  [model, events, shape] = [newModel, newEvents, geometry(newModel.grid)];
  $("#network").textContent = description;
  $("#time").replaceChildren(...events.times.map((label, row) => element("option", { value: row }, label)));
  // It opens on the event in which a station rose furthest above its usual level.
  const usual = d3.transpose(events.history).map((record) => d3.median(record));
  $("#time").value = Math.max(
    d3.maxIndex(events.history, (row) => d3.max(row, (x, i) => (x === null ? null : x - usual[i]))),
    0,
  );
  $("#threshold").value = Number(d3.quantile(events.history[$("#time").value], 0.75)?.toPrecision(2) ?? 0);
  $("#geojson").hidden = !shape.lonlat;
  chooseEvent();
}

function chooseEvent() {
  stations = events.history[$("#time").value].map((reading, i) => {
    const [name, point] = [shape.names[i], shape.points[i]];
    const box = element("input", { type: "checkbox", onchange: () => toggle(i) });
    const input = element("input", {
      type: "number",
      step: "any",
      value: reading ?? "",
      ariaLabel: `Reading at ${name}`,
    });
    input.onchange = () => {
      stations[i].reading = input.value === "" ? null : input.valueAsNumber;
      stations[i].silent = stations[i].reading === null;
      refresh();
    };
    const predicted = element("td");
    const row = element(
      "tr",
      {},
      element("td", {}, element("label", {}, box, " ", name)),
      element("td", {}, input),
      predicted,
    );
    return { name, point, reading, silent: reading === null, box, predicted, row };
  });
  $("#stations tbody").replaceChildren(...stations.map((station) => station.row));
  refresh();
}

function toggle(i) {
  stations[i].silent = !stations[i].silent || stations[i].reading === null;
  refresh();
}

function refresh() {
  for (const station of stations)
    Object.assign(station.box, { checked: !station.silent, disabled: station.reading === null });
  const chosen = $("#layer").value;
  $("#period").parentNode.hidden = chosen !== "level";
  $("#threshold").parentNode.hidden = chosen !== "chance";
  $("#picture").classList.add("stale");
  $("#command").hidden = true;
  const asked = {
    model,
    values: stations.map((station) => (station.silent ? null : station.reading)),
    times: events.simulated ? undefined : events.times[$("#time").value],
    at: shape.at,
    unit: model.quantity ?? "Value",
    period: $("#period").valueAsNumber,
    threshold: $("#threshold").valueAsNumber,
  };
  task($("#event-status"), "Predicting", async (signal) => {
    const notes = await Promise.all([drawPicture(chosen, asked, signal), predictSilent(asked, signal)]);
    return notes.flat().filter((note) => note.code !== "outside_hull");
  });
}

async function drawPicture(chosen, asked, signal) {
  const onLine = shape.dimension === 1;
  const layer = LAYERS[onLine && chosen === "value" ? "mse" : chosen];
  lastRequest = layer.request(asked);
  const base = { model, values: asked.values, times: asked.times, at: asked.at };
  const [reply, interpolant, band] = await Promise.all([
    post(...lastRequest, signal).catch(lacking(onLine)),
    onLine && post("interpolate", base, signal),
    onLine && post("predict", base, signal).catch(lacking(true)),
  ]);
  const drawn = layer.read(reply, asked);
  const event = { values: interpolant.values, quantiles: band.quantiles, label: asked.unit };
  const [ownShape, ownStations] = [shape, stations];
  show($("#picture"), (width) => {
    if (onLine) return line(width, ownShape, event, drawn, ownStations, toggle);
    return ownShape.dimension === 2
      ? map(width, ownShape, drawn, ownStations, toggle)
      : "A picture needs stations on a line or a map.";
  });
  $("#picture").classList.remove("stale");
  $("#caption").textContent = drawn.caption;
  return [reply, interpolant, band].flatMap((one) => one.warnings ?? []);
}

// A family for pairs only has no MSE and no forecast, but on a line its interpolant can still be drawn.
const lacking = (tolerated) => (error) => {
  if (!tolerated || error.code !== "bivariate_family") throw error;
  return { mse: [], exceedance: [], quantiles: [], warnings: [error] };
};

async function predictSilent({ values, times }, signal) {
  const silent = stations.filter((station) => station.silent);
  const at = model.grid.locations.filter((_, i) => stations[i].silent);
  const request = { model, values, times, at };
  const reply = silent.length ? await post("predict", request, signal) : { warnings: [] };
  for (const station of stations) station.predicted.textContent = "";
  const sentences = silent.flatMap((station, i) => {
    const [low, median, high] = reply.quantiles[i].map((value) => number(value));
    station.predicted.textContent = `${median} (${low} to ${high})`;
    return station.reading === null
      ? []
      : `${station.name} read ${station.reading}. Predicted without it: ${station.predicted.textContent}.`;
  });
  $("#silenced").textContent =
    sentences.join("\n") || "Click a station, or untick it, to silence it and see its prediction.";
  return reply.warnings;
}

function save(name, accept) {
  task($("#export-status"), "Preparing the file", async (signal) => {
    download(name, await (await send(...lastRequest, { accept, signal })).blob());
  });
}

$("#time").onchange = chooseEvent;
$("#layer").onchange = $("#period").onchange = $("#threshold").onchange = refresh;
$("#csv").onclick = () => save("maxlin.csv", "text/csv");
$("#geojson").onclick = () => save("maxlin.geojson", "application/geo+json");
$("#curl").onclick = async () => {
  Object.assign($("#command"), { value: curl(...lastRequest), hidden: false }).select();
  const copied = await navigator.clipboard?.writeText($("#command").value).then(
    () => true,
    () => false,
  );
  $("#export-status").replaceChildren(
    element("p", { role: "status" }, copied ? "Copied." : "Selected: press Ctrl+C to copy it."),
  );
};
