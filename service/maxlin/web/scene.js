// The first section of the page: the chosen question's answer, as a picture with a panel beside it.

import { covariateFor, forgetRasters, offerRasters, useRaster, withCovariates } from "./covariates.js";
import { $, cancel, mapValues, task, withoutFields } from "./dom.js";
import { offerExport } from "./export.js";
import { showHealth } from "./health.js";
import { resetOutlines, showOutlines } from "./outlines.js";
import { Picture } from "./picture.js";
import { chosenQuestion, inputsFor, requireValidInputs, resetInputs } from "./questions.js";
import { Readings } from "./readings.js";
import * as Sites from "./sites.js";
import { rarest, showHighlights, showTable } from "./stations.js";
import { showTimeline } from "./timeline.js";

// The page says these in its own words, or has no use for them.
const UNSAID = [
  "outside_hull",
  "suspect_readings",
  "unconfirmed_readings",
  "spells",
  "step_unknown",
  "times_missing",
];
const HIGH_SHARE = 0.75; // of an event's readings lie under the level that is first offered

let network, events, records, picture, timeline, readings, updateTable, chosen;
let choices, firstChoice, onRivers, placesFile;
let kept; // the readings that were last shown, by where their question starts

export async function showEvents(newNetwork, newEvents, diagnostics, description) {
  const offered = await Sites.choicesFor(newNetwork);
  network = newNetwork;
  events = newEvents;
  records = diagnostics?.return_levels?.stations;
  choices = offered.choices;
  firstChoice = offered.first;
  onRivers = offered.rivers;
  chosen = null;
  picture?.view?.remove();
  picture = new Picture(network, events.history, choose);
  forgetRasters();
  offerSites(firstChoice);
  $("#network").textContent = description;
  cancel($("#places-status"));
  resetInputs(network, network.model.floor === 0 && !onRivers);
  resetOutlines(network, picture.view, startQuestion);
  timeline = showTimeline(network, events, (row) => useReadings(new Readings(network, events, row)));
  const high = d3.quantile(
    events.history[timeline.starts.largest],
    network.minima ? 1 - HIGH_SHARE : HIGH_SHARE,
  );
  $("#threshold").value = Number(high?.toPrecision(2) ?? 0);
  kept = {};
  startQuestion();
  if (placesFile) usePlaces(placesFile, true);
}

function offerSites(wanted) {
  const canDraw = (name) => Sites.canDraw(network, choices[name] || null);
  for (const option of $("#sites").options) option.hidden = option.disabled = !canDraw(option.value);
  $("#sites").value = canDraw(wanted) ? wanted : "stations";
  offerRasters(network, (name, file) => loadRasters([file], name));
}

// GeoTIFFs of the model's covariates, or of the one that is named.
export function loadRasters(files, name) {
  task($("#places-status"), "Reading the GeoTIFF", async () => {
    const warnings = [];
    for (const file of files)
      warnings.push(...(await useRaster(network, name ?? covariateFor(network, file), file)));
    offerSites(choices.own ? "own" : firstChoice);
    refresh();
    return warnings;
  });
}

// Places that were loaded for an earlier model are kept only if they suit this one.
export function usePlaces(reply, ifSuited = false) {
  try {
    choices.own = Sites.own(network, reply);
  } catch (error) {
    if (ifSuited) return;
    throw error;
  }
  placesFile = reply;
  offerSites("own");
  refresh();
}

export function keepPlaces(reply) {
  placesFile = reply;
}

const startName = () => chosenQuestion().startsAt ?? "largest";

function startQuestion() {
  useReadings(kept[startName()] ?? new Readings(network, events, timeline.starts[startName()]));
}

function useReadings(newReadings) {
  readings = kept[startName()] = newReadings;
  timeline.show(readings.row);
  updateTable = showTable(readings, choose, refresh);
  refresh();
}

function choose(place) {
  const known = place.index === undefined ? {} : choices[$("#sites").value].covariates;
  chosen = { ...place, covariates: mapValues(known ?? {}, (all) => all && [all[place.index]]) };
  showPanel(whatIsAsked());
}

function whatIsAsked() {
  return {
    ...inputsFor({ network, readings, onRivers }),
    network,
    readings,
    records,
    event: readings.event(),
    refresh,
  };
}

function showPanel(asked) {
  const place = chosen ?? {
    station: (asked.question.firstStation ?? rarest)(readings) ?? network.stations[0],
  };
  picture.view?.mark(asked.uses("place") ? place : null, Boolean(chosen));
  asked.question.panel(asked, place);
}

// While the picture is busy, the styles hide all that was said of the last one.
function refresh() {
  const asked = whatIsAsked();
  $("#event-title").textContent = asked.question.title(asked);
  $("#picture").ariaBusy = true;
  cancel($("#place-status"));
  offerExport({});
  showOutlines(asked.uses("shapes"));
  task($("#event-status"), "Working", async (signal) => {
    const checked = readings.check(signal).catch(() => {}); // the map's own request reports any fault
    try {
      requireValidInputs();
      const { reply, warnings } = await answer(asked, checked, signal);
      asked.reply = reply;
      return warnings
        .filter(({ code }) => !UNSAID.includes(code))
        .map(({ message }) => ({ message: withoutFields(message) }));
    } catch (error) {
      if (!signal.aborted) picture.erase(asked);
      throw error;
    } finally {
      await checked;
      if (!signal.aborted) {
        updateTable();
        showHighlights(readings, choose, refresh);
        showHealth(readings, choose);
        showPanel(asked);
        $("#picture").ariaBusy = false;
      }
    }
  });
}

async function answer(asked, checked, signal) {
  const { layer, question } = asked;
  const wanted = question.sites?.(asked) ?? choices[$("#sites").value];
  const sites = await withCovariates((layer.isSlow?.(asked) && wanted.coarse) || wanted);
  const places = Sites.fields(network, sites, !layer.withoutStations);
  const drawn = await picture.draw({ ...asked, places }, sites, checked, signal);
  const requestAt = (some) => layer.request?.({ ...asked, places: Sites.fields(network, some, false) });
  const rasterRequest = async () => requestAt(await withCovariates(Sites.cellsOver(network, wanted)));
  const names = sites.at.length ? sites.names : network.stations.map((station) => station.title);
  offerExport({
    request: requestAt(sites),
    rasterRequest: wanted.grid && rasterRequest,
    ...(!layer.isTable && { lonlat: network.lonlat, names }),
    title: `${picture.label} ${asked.uses("when") ? readings.label : ""}`,
  });
  return drawn;
}

$("#questions").onchange = () => readings && startQuestion();
$("#sites").onchange = () => readings && refresh();
// The timeline's own controls say when they have changed.
$("#asking").onchange = ({ target }) => readings && !target.closest("[data-part=when]") && refresh();
