// The user's files: reading a history, fitting it, loading places, and saving or loading a model.

import { post } from "./api.js";
import { $, download, element, table, task } from "./dom.js";
import { chosenFiles, onDrop } from "./drop.js";
import { showFit } from "./fit.js";
import { describeNetwork } from "./network.js";
import { readingOptions } from "./options.js";
import { keepShapes, loadShapes } from "./outlines.js";
import { openRaster } from "./raster.js";
import { keepPlaces, loadRasters, showEvents, usePlaces } from "./scene.js";
import { showSpells } from "./spells.js";

const PREVIEW = 6;
const GEOTIFF = /\.tiff?$/i;
const KINDS = { shapes: /\.geojson$/i, tiffs: GEOTIFF, places: /(places|points)\.\w+$/i };
const HEIGHT = /elev|alt|height/i;
const DATUM = /^datum[ _]*(m|cm|mm|ft|[([].*)?$/i;
let files = [];
let rasters = [];
let read, readName, current;

// `fitted` is a reply of /v1/fit, with a description.
async function use(fitted, events) {
  const { model, diagnostics, description, spells, warnings = [] } = (current = fitted);
  const network = describeNetwork(model, events.names, spells);
  const invented = events.simulated ? " It has no readings yet, so these events are simulated." : "";
  offerToApply();
  await showEvents(
    network,
    events,
    diagnostics,
    `${description}, with ${network.stations.length} stations.${invented}`,
  );
  if (rasters.length && Object.keys(network.covariates).length) loadRasters(rasters);
  showFit(network, diagnostics, events, warnings);
  showSpells(network, Boolean(fitted.fittedTo));
}

function upload(route, parts, signal) {
  const form = new FormData();
  for (const [part, list] of Object.entries(parts))
    for (const [name, file] of list) form.append(part, file, name);
  return post(route, form, signal);
}

export function openExample() {
  task($("#example-status"), "Loading the example", async (signal) => {
    const [history, fit] = await Promise.all([fetch("example/history.csv"), fetch("example/fit.json")]);
    const events = await upload("tables", { history: [["history.csv", await history.blob()]] }, signal);
    const fitted = await fit.json();
    if (!current) await use({ ...fitted, description: "Simulated example: each year's wettest day" }, events);
  });
}

// A folder may hold places, shapes and GeoTIFFs beside the history. Without a history, they are for the current model.
function takeFiles(list) {
  const isModel = list.length === 1 && list[0][0].endsWith(".json");
  if (isModel) return loadModel(list[0][1]);
  const kindOf = ([name]) => Object.keys(KINDS).find((kind) => KINDS[kind].test(name)) ?? "history";
  const { history, places = [], shapes = [], tiffs = [] } = Object.fromEntries(d3.group(list, kindOf));
  if (history || tiffs.length) rasters = tiffs.map(([, file]) => file);
  if (history) return takeHistory(history, places, shapes);
  const hasUse = current?.model.margins?.between?.covariates && (!read || read === current.fittedTo);
  if (tiffs.length && read && !hasUse) return readHistory(); // they are for the next fit
  $("#event").scrollIntoView();
  if (tiffs.length) loadRasters(rasters);
  else if (places.length) loadPlaces(places);
  else loadShapes(shapes.map(([, file]) => file));
}

function takeHistory(history, places, shapes) {
  keepPlaces(null);
  // What settled the last files would mislead the new ones.
  if (read) {
    $("#options form").reset();
    if (read.list === $("#station-list").files[0]) $("#station-list").value = "";
  }
  task($("#places-status"), "Reading", async (signal) => {
    if (places.length) keepPlaces(await upload("places", { places }, signal));
    await keepShapes(shapes.map(([, file]) => file));
  });
  files = history;
  $("#data").scrollIntoView();
  readHistory();
}

function readHistory() {
  if (!files.length) return;
  $("#fit").disabled = true;
  for (const id of ["as-read", "fit-status", "covariates"]) $(`#${id}`).replaceChildren();
  read = null;
  offerToApply();
  task($("#read-status"), "Reading", async (signal) => {
    const parts = { history: files, stations: chosenFiles($("#station-list")) };
    const tables = (more) => upload(`tables?${readingOptions()}`, { ...parts, ...more }, signal);
    const reply = await tables().catch(async (error) => {
      // Today's readings come without coordinates, which the current model has.
      const retried =
        current &&
        !parts.stations.length &&
        (await tables({ stations: stationsOfModel() }).catch(() => null));
      if (retried)
        return { ...retried, warnings: retried.warnings.filter(({ code }) => code !== "stations_unused") };
      $("#options").open ||= error.message.includes("`"); // it names an option
      throw error;
    });
    read = { ...reply, list: $("#station-list").files[0] };
    offerToApply();
    const [folder] = files[0][0].split("/");
    readName = files.length === 1 || files[0][0].includes("/") ? folder : `${files.length} files`;
    $("#as-read").append(...howRead(read));
    $("#quantity").value = read.quantity ?? "";
    $("#fit").disabled = false;
    await addFromRasters(read).finally(() => signal.aborted || offerCovariates(read.covariates));
    return read.warnings;
  });
}

function stationsOfModel() {
  const { ids, locations, coordinates } = current.model.grid;
  const axes = coordinates === "lonlat" ? ["lon", "lat"] : ["x", "y"].slice(0, [locations[0]].flat().length);
  const rows = locations.map((location, i) => [ids?.[i] ?? i, location].flat());
  return [["stations.csv", new Blob([d3.csvFormatRows([["station", ...axes], ...rows])])]];
}

// What was read, in the order of a model's stations; null if it has none of them.
function eventsFor({ grid }) {
  const columns = (grid.ids ?? []).map((id) => read?.grid.ids.indexOf(id) ?? -1);
  if (!columns.some((column) => column >= 0)) return null;
  const history = read.history.map((row) => columns.map((column) => row[column] ?? null));
  const unknown = read.grid.ids.filter((id) => !grid.ids.includes(id));
  const notes = unknown.length
    ? [
        {
          message: `The model lacks ${unknown.length} of these stations, such as ${unknown[0]}. They are left out.`,
        },
      ]
    : [];
  return {
    times: read.times,
    history,
    names: read.names && columns.map((column) => read.names[column]),
    notes,
  };
}

function offerToApply() {
  $("#apply").hidden = !(current && read !== current.fittedTo && eventsFor(current.model));
}

async function showOnMap(fitted, events) {
  await use(fitted, events);
  $("#event").scrollIntoView();
  return events.notes;
}

function howRead({ grid, times, history, read_as: how }) {
  const gaps = d3.sum(history, (row) => d3.sum(row, (value) => value === null));
  const named = (headers) =>
    headers
      .slice(0, 4)
      .map((header) => `“${header}”`)
      .join(", ") + (headers.length > 4 ? "…" : "");
  const roles = Object.entries(how.columns).map(([role, headers]) => `${role} ${named(headers)}`);
  const summary = `Read ${grid.ids.length} stations and ${times.length} times, ${times[0]} to ${times.at(-1)}, with ${gaps} gaps.`;
  const rows = history
    .slice(0, PREVIEW)
    .map((row, i) => [times[i], ...row.slice(0, PREVIEW).map((value) => `${value ?? "–"}`)]);
  return [
    element("p", {}, `${summary} Columns: ${roles.join("; ")}. It begins:`),
    table(["Time", ...grid.ids.slice(0, PREVIEW)], rows),
  ];
}

// Stations that came without their heights can take a covariate from each GeoTIFF, under the file's name.
async function addFromRasters({ grid, covariates }) {
  if (Object.keys(covariates).some((name) => HEIGHT.test(name))) return;
  for (const file of rasters)
    covariates[file.name.replace(GEOTIFF, "")] ??= await (
      await openRaster(file, grid)
    ).sample(grid.locations);
}

function offerCovariates(covariates) {
  const names = Object.keys(covariates).filter((name) => !covariates[name].includes(null));
  if (!names.length) return;
  const boxes = names.map((name) =>
    element("label", {}, element("input", { type: "checkbox", value: name }), ` ${name} `),
  );
  const help =
    "That helps at places without a gauge, but the map then needs a GeoTIFF of it, or places that have it.";
  $("#covariates").append(
    "Let the usual level depend on: ",
    ...boxes,
    element("p", { className: "quiet" }, help),
  );
}

function fit() {
  const [events, name] = [read, readName];
  task($("#fit-status"), "Fitting. A large network can take a minute", async (signal) => {
    const used = [...document.querySelectorAll("#covariates :checked")].map(({ value }) => [
      value,
      events.covariates[value],
    ]);
    const { grid, history, times } = events;
    const options = Object.fromEntries(
      ["margins", "extremes", "quantity"].map((id) => [id, $(`#${id}`).value || undefined]),
    );
    const covariates = used.length ? Object.fromEntries(used) : undefined;
    const column = Object.keys(events.covariates).find((name) => DATUM.test(name) && !covariates?.[name]);
    const datums = events.covariates[column];
    const reply = await post("fit", { grid, history, times, covariates, datums, ...options }, signal);
    await showOnMap({ ...reply, description: `Fitted to ${name}`, fittedTo: events }, events);
  });
}

function loadPlaces(places) {
  task($("#places-status"), "Reading the places", async (signal) => {
    const reply = await upload("places", { places }, signal);
    usePlaces(reply);
    return reply.warnings;
  });
}

// Without its history, a model is shown on events that are drawn from it.
async function inventedEvents(loaded, signal) {
  const request = { model: loaded, at: loaded.grid.locations };
  const { levels } = await post(
    "return-levels",
    { ...request, ...describeNetwork(loaded).periods([50]) },
    signal,
  );
  // A tide needs a time, at which not every gauge can have its high water.
  const time = loaded.margins?.tide && loaded.last_time;
  const { values: drawn } = await post("simulate", { ...request, time, count: 5 }, signal).catch(() => ({
    values: [],
  }));
  const events = drawn.map((row, i) => [`Simulated event ${i + 1}`, row]);
  if (!time) events.unshift(["The 1 in 50 level everywhere", levels.flat()]);
  return {
    times: events.map(([name]) => name),
    history: events.map(([, row]) => row.map((value) => value && Number(value.toPrecision(4)))),
    simulated: true,
    time,
  };
}

function loadModel(file) {
  $("#data").scrollIntoView();
  task($("#read-status"), "Loading the model", async (signal) => {
    const saved = await new Response(file).json().catch(() => null);
    if (!saved?.grid && !saved?.model?.grid)
      throw new Error(`${file.name} is not a model. Choose a file that this page or maxlin fit wrote.`);
    const fitted = saved.model ? saved : { model: saved };
    const events = eventsFor(fitted.model) ?? (await inventedEvents(fitted.model, signal));
    return showOnMap({ ...fitted, description: `The model ${file.name}` }, events);
  });
}

// The input is emptied, or choosing the same file again would do nothing.
function whenChosen(take) {
  return ({ target }) => {
    if (target.files.length) take(chosenFiles(target));
    target.value = "";
  };
}

onDrop(takeFiles);
$("#history").onchange = $("#folder").onchange = whenChosen(takeFiles);
$("#places").onchange = whenChosen(loadPlaces);
$("#shapes").onchange = whenChosen(([[, file]]) => loadShapes([file]));
$("#saved").onchange = whenChosen(([[, file]]) => loadModel(file));
$("#station-list").onchange = $("#options form").onchange = readHistory;
$("#extremes").onchange = () => readingOptions().has("block") && readHistory();
$("#fit").onclick = fit;
$("#apply").onclick = () =>
  task($("#fit-status"), "Working", () => showOnMap(current, eventsFor(current.model)));
$("#download").onclick = () =>
  download("model.json", new Blob([JSON.stringify(current.model, null, 2)], { type: "application/json" }));
