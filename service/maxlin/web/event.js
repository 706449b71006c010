// The first section of the page: one event, as a map with a panel beside it.

import { post } from "./api.js";
import { colourScale, legend } from "./colours.js";
import { $, element, show, task, withoutFields } from "./dom.js";
import { offerExport } from "./export.js";
import { LAYERS } from "./layers.js";
import { linePicture } from "./line.js";
import { MapView } from "./map.js";
import { showPlace } from "./place.js";
import { Readings } from "./readings.js";
import * as Sites from "./sites.js";
import { rarest, showHighlights, showTable } from "./stations.js";
import { inWords, showTimeline } from "./timeline.js";

const CELLS = 12_000;
const CELLS_OF_SERIES_LEVELS = 1500; // each of those is a search over the seasons
// The page says these in its own words, or has no use for them.
const UNSAID = ["outside_hull", "suspect_readings", "step_unknown", "times_missing"];

let network, events, records, view, readings, updateTable, chosen, choices, usualPeak, placesFile;

export async function showEvents(newNetwork, newEvents, diagnostics, description) {
  const isOnMap = newNetwork.dimension === 2;
  const free = !Object.keys(newNetwork.covariates).length;
  const coast = free && newNetwork.lonlat ? await Sites.coast(newNetwork) : null;
  [network, events, records, chosen] = [newNetwork, newEvents, diagnostics?.return_levels?.stations, null];
  view?.remove();
  $("#picture").replaceChildren();
  $("#picture").redraw = () => {};
  view = isOnMap ? new MapView($("#picture"), network, choose) : null;
  choices = {
    area: free && isOnMap && Sites.area(network, CELLS),
    coast: coast?.at.length && coast,
    line: free && network.dimension === 1 && Sites.line(network),
    stations: { at: [] },
  };
  offerSites(coast?.coastal ? "coast" : Object.keys(choices).find((name) => choices[name]));
  $("#network").textContent = description;
  $("#needs-places").hidden = free;
  $("#needs-places span").textContent = Object.keys(network.covariates).join(" and ");
  $("#places-status").replaceChildren();
  $("#cycle").textContent = network.cycle;
  $("#year").value = network.lastYear ?? "";
  $("#threshold").value = "";
  const peak = network.minima ? d3.min : d3.max;
  // On an ordinary day the colours should look ordinary too.
  usualPeak =
    network.isSeries && network.model.floor === 0
      ? d3.quantile(events.history, 0.9, (row) => peak(row))
      : null;
  showTimeline(network, events, chooseEvent);
  if (placesFile) usePlaces(placesFile, true);
}

function offerSites(selected) {
  for (const option of $("#sites").options) option.hidden = option.disabled = !choices[option.value];
  $("#sites").value = selected;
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

function chooseEvent(row) {
  readings = new Readings(network, events, row);
  updateTable = showTable(readings, choose, refresh);
  $("#event-title").textContent = `${network.model.quantity ?? "Readings"}, ${inWords(events.times[row])}`;
  const high = d3.quantile(readings.values, network.minima ? 0.25 : 0.75);
  $("#threshold").value ||= Number(high?.toPrecision(2) ?? 0);
  refresh();
}

function choose(place) {
  const known = place.index !== undefined && choices[$("#sites").value].covariates;
  const covariates =
    known && Object.fromEntries(Object.entries(known).map(([name, all]) => [name, [all[place.index]]]));
  chosen = { ...place, covariates: covariates || undefined };
  describeChosen();
}

const chosenLayer = () => LAYERS[$("#layer").value];
const year = () => (chosenLayer().isReturnLevel && $("#year").valueAsNumber) || network.lastYear;

function describeChosen() {
  const shown = chosen ?? { station: rarest(readings) ?? network.stations[0] };
  const threshold = $("#layer").value === "chance" ? $("#threshold").valueAsNumber : undefined;
  view?.mark(shown, Boolean(chosen));
  showPlace(readings, shown, { threshold, year: year(), records }, refresh);
}

function refresh() {
  const name = $("#layer").value;
  $("#period").parentNode.hidden = !chosenLayer().isReturnLevel;
  $("#year").parentNode.hidden = !chosenLayer().isReturnLevel || !network.lastYear;
  $("#threshold").parentNode.hidden = name !== "chance";
  $("#picture").ariaBusy = true;
  task($("#event-status"), "Working", async (signal) => {
    let sites = choices[$("#sites").value];
    if (sites.grid && chosenLayer().isReturnLevel && network.isSeries)
      sites = Sites.area(network, CELLS_OF_SERIES_LEVELS);
    const asked = {
      network,
      event: readings.event(),
      places: Sites.fields(network, sites, true),
      period: $("#period").valueAsNumber,
      threshold: $("#threshold").valueAsNumber,
      year: year(),
    };
    const checked = readings.check(signal).catch(() => {}); // the map's own request reports any fault
    try {
      if (document.querySelector("#event label:not([hidden]) > input:invalid"))
        throw new Error("Enter a number in the empty box.");
      const notes = await draw(chosenLayer(), asked, sites, checked, signal);
      offerExport({
        request: chosenLayer().request({ ...asked, places: Sites.fields(network, sites, false) }),
        lonlat: network.lonlat,
        names: sites.at.length ? sites.names : network.stations.map((station) => station.title),
        title: `${$("#legend strong")?.textContent ?? name} ${chosenLayer().isReturnLevel ? "" : events.times[readings.row]}`,
      });
      return notes
        .filter(({ code }) => !UNSAID.includes(code))
        .map(({ message }) => ({ message: withoutFields(message) }));
    } catch (error) {
      if (!signal.aborted) erase();
      throw error;
    } finally {
      await checked;
      if (!signal.aborted) {
        $("#picture").ariaBusy = false;
        updateTable();
        showHighlights(readings, choose, refresh);
        describeChosen();
      }
    }
  });
}

// An old picture must not stand under a new error.
function erase() {
  const states = readings.states().map((state) => ({ ...state, value: null }));
  if (view) view.draw({ at: [] }, [], colourScale({ ramp: d3.interpolateGreys }, []), states);
  else show($("#picture"), () => []);
  $("#legend").replaceChildren();
  $("#caption").textContent = "";
  offerExport({});
}

async function draw(kind, asked, sites, checked, signal) {
  const onLine = network.dimension === 1;
  const ask = ([route, body]) => post(route, body, signal).catch(lacking(onLine));
  const [reply, interpolant, band] = await Promise.all([
    ask(kind.request(asked)),
    onLine && ask(LAYERS.value.request(asked)),
    onLine && ask(LAYERS.median.request(asked)),
    checked,
  ]);
  signal.throwIfAborted();
  const layer = kind.read(reply, asked);
  const states = readings
    .states()
    .map((state, i) => ({ ...state, value: layer.values[sites.at.length + i] }));
  if (layer.inUnitsOfReadings && usualPeak)
    Object.assign(layer, { include: [0, usualPeak], scale: d3.scaleSqrt });
  const scale = colourScale(layer, layer.values);
  $("#legend").replaceChildren(...(view ? legend(layer, scale) : []));
  $("#caption").textContent = layer.caption;
  if (view) view.draw(sites, layer.values, scale, states);
  else if (onLine) {
    const at = sites.at.length ? sites.at.flat() : asked.places.at.flat();
    const repeated = sites.at.length ? interpolant.values : [...interpolant.values, ...interpolant.values];
    const event = { values: repeated, quantiles: band.quantiles };
    show($("#picture"), (width) => linePicture(width, asked.network, at, event, layer, states, choose));
  } else $("#picture").replaceChildren(element("p", {}, "A picture needs stations on a line or a map."));
  return [reply, interpolant, band].flatMap((one) => one.warnings ?? []);
}

// A family for pairs only has no MSE and no forecast, but on a line its interpolant can still be drawn.
const lacking = (tolerated) => (error) => {
  if (!tolerated || error.code !== "bivariate_family") throw error;
  return { mse: [], exceedance: [], quantiles: [], return_period: [], warnings: [error] };
};

for (const id of ["layer", "sites", "period", "year", "threshold"])
  $(`#${id}`).onchange = () => readings && refresh();
