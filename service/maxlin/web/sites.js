// The places that a picture asks about. Each kind has `at`, and `covariates` or `grid` where it needs them.

import { coastline } from "./basemap.js";
import { spacing } from "./network.js";
import { gridAround } from "./surface.js";

const CELLS = 12_000;
const COARSE_CELLS = 1500;
const LINE_PLACES = 240;
const COASTAL_DEGREES = 0.15;
const STEPS_ALONG_COAST = 450;

const wrapped = ([lon, lat]) => [((lon + 540) % 360) - 180, lat];

function area(network, cells) {
  const grid = gridAround(network, cells);
  return { grid, at: network.lonlat ? grid.points.map(wrapped) : grid.points };
}

function line({ stations }) {
  const positions = stations.map((station) => station.point[0]);
  const [low, high] = d3.extent(positions);
  const even = d3.range(LINE_PLACES).map((i) => low + ((high - low) * i) / LINE_PLACES);
  return { at: d3.sort(new Set([...even, ...positions])) };
}

// The shore near the stations, and whether they stand on it. Tide gauges say nothing of the land behind it.
async function coast(network) {
  const { gaps, squeeze, extent, isNear } = spacing(network);
  const reach = Math.max(d3.quantile(gaps, 0.85), COASTAL_DEGREES);
  // A shore counts if it passes a station, which another island across a strait does not.
  const shores = (await coastline()).map((points) => points.map(network.drawnAt));
  const near = shores
    .filter((points) => points.some((point) => isNear(point, 2 * COASTAL_DEGREES)))
    .flatMap((points) => points.filter((point) => isNear(point, reach)));
  const shore = d3.quadtree(near.map(([x, y]) => [x * squeeze, y]));
  const onShore = network.stations.filter(({ point: [x, y] }) => shore.find(x * squeeze, y, COASTAL_DEGREES));
  const step = extent / STEPS_ALONG_COAST;
  const cell = ([x, y]) => `${Math.round((x * squeeze) / step)} ${Math.round(y / step)}`;
  return {
    at: [...new Map(near.map((point) => [cell(point), wrapped(point)])).values()],
    // All of a small network near the sea is near its shore, whatever it measures.
    coastal: onShore.length >= 0.8 * network.stations.length && extent > 5 * COASTAL_DEGREES,
  };
}

// What can be drawn for a network, by the names of the page's options, and which of them comes first.
export async function choicesFor(network) {
  const free = !Object.keys(network.covariates).length;
  const shore = free && network.lonlat ? await coast(network) : null;
  const choices = {
    area: free && network.dimension === 2 && { ...area(network, CELLS), coarse: area(network, COARSE_CELLS) },
    coast: shore?.at.length && shore,
    line: free && network.dimension === 1 && line(network),
    stations: { at: [] },
  };
  return { choices, first: shore?.coastal ? "coast" : Object.keys(choices).find((name) => choices[name]) };
}

// A reply of /v1/places, fitted to the model. Covariates are matched whatever their case and units.
export function own(network, { at, coordinates, names, covariates }) {
  if ((coordinates === "lonlat") !== network.lonlat || at[0].length !== network.dimension) {
    const columns = network.lonlat ? "lon and lat" : network.dimension === 1 ? "position" : "x and y";
    throw new Error(`Like the stations, the places need the columns ${columns}.`);
  }
  const plain = (name) => name.toLowerCase().replace(/[([].*|[^\p{L}\d]/gu, "");
  const matched = Object.keys(network.covariates).map((name) => {
    const column = Object.keys(covariates).find((header) => plain(header) === plain(name));
    if (!column) throw new Error(`The model uses ${name}, so the places need a column “${name}”. Add it.`);
    return [name, covariates[column]];
  });
  return { at, names, covariates: Object.fromEntries(matched) };
}

// The fields of a request for some places, followed by the stations if they are wanted too.
export function fields(network, sites, withStations) {
  const stations = withStations || !sites.at.length ? network.stations : [];
  const covariates = Object.entries(network.covariates).map(([name, values]) => [
    name,
    [...(sites.covariates?.[name] ?? []), ...stations.map(({ index }) => values[index])],
  ]);
  return {
    at: [...sites.at, ...stations.map((station) => station.location)].map((location) => [location].flat()),
    covariates: covariates.length ? Object.fromEntries(covariates) : undefined,
  };
}
