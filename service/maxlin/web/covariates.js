// Covariates away from the stations: from the user's GeoTIFFs, or as the user enters them.

import { $, element, number, quiet } from "./dom.js";
import { whenChosen } from "./drop.js";
import { spacing } from "./network.js";
import { openRaster } from "./raster.js";

const MOST_MISFIT = 0.5; // of the spread of the stations' own values

let rasters = new Map(); // by the name of the current model's covariate

// Names match whatever their case and units.
export const plainName = (name) => name.toLowerCase().replace(/[([].*|[^\p{L}\d]/gu, "");

// The covariates that are known at the stations only.
export const lackingCovariates = (network) =>
  Object.keys(network.covariates).filter((name) => !rasters.has(name));

// Opens the GeoTIFFs anew for another model. Gives a function that leaves only those in use that suit it.
export async function keepRasters(network) {
  const suited = new Map();
  for (const [name, { file }] of [...rasters].filter(([name]) => network.covariates[name])) {
    const opened = await openFor(network, name, file).catch(() => null);
    if (opened && !opened.warnings.length) suited.set(name, opened.raster);
  }
  return () => (rasters = suited);
}

// The covariate that a file is named after, or else the only one.
export function covariateFor(network, file) {
  const names = Object.keys(network.covariates);
  const named = names.find((name) => plainName(file.name).includes(plainName(name)));
  if (named || names.length === 1) return named ?? names[0];
  if (!names.length)
    throw new Error(
      `This model has no use for ${file.name}. Drop it with your history, and tick a covariate.`,
    );
  throw new Error(`Say which covariate ${file.name} holds: load it with that one's button.`);
}

// The raster, with a warning if it does not say at the stations what the model was told.
async function openFor(network, name, file) {
  const raster = await openRaster(file, network.model.grid);
  const own = network.covariates[name];
  const found = await raster.sample(network.model.grid.locations);
  const covered = network.stations.filter(({ index }) => found[index] !== null);
  if (!covered.length)
    throw new Error(`Cannot use ${file.name}: it covers none of the stations. Check its coordinate system.`);
  const misfit = ({ index }) => Math.abs(found[index] - own[index]);
  if (d3.median(covered, misfit) <= MOST_MISFIT * d3.deviation(own)) return { raster, warnings: [] };
  const { index, title } = d3.greatest(covered, misfit);
  const example = `At ${title} it has ${number(found[index])}, and the model ${number(own[index])}.`;
  const message = `${file.name} does not agree with the stations' ${name}. ${example} Check its unit.`;
  return { raster, warnings: [{ message }] };
}

// Gives any warnings.
export async function useRaster(network, name, file) {
  const { raster, warnings } = await openFor(network, name, file);
  rasters.set(name, raster);
  return warnings;
}

// The places with every covariate that they bring, or that a GeoTIFF has.
export async function withCovariates(sites) {
  const covariates = { ...sites.covariates };
  for (const [name, raster] of rasters) covariates[name] ??= await raster.sample(sites.at);
  return { ...sites, covariates };
}

// A button for each covariate. `load` is called with its name and the file.
export function offerRasters(network, load) {
  const lacking = lackingCovariates(network);
  const button = (name) => {
    const input = element("input", { type: "file", accept: ".tif,.tiff", name });
    input.onchange = whenChosen(([[, file]]) => load(name, file));
    const words = rasters.has(name)
      ? `${name}: ${rasters.get(name).file.name}`
      : `Load ${name} as a GeoTIFF…`;
    return element("label", { className: "file" }, words, input);
  };
  const why = `This model uses ${lacking.join(" and ")}, which the map does not know between the stations.`;
  const remedy = "Load a GeoTIFF of it, or places that have it as a column, or click anywhere and enter it.";
  const buttons = network.dimension === 2 ? lacking.map(button) : [];
  $("#needs-places").replaceChildren(...buttons, ...(lacking.length ? [quiet(`${why} ${remedy}`)] : []));
  $("#rasters").replaceChildren(...[...rasters.keys()].map(button));
}

const nearestTo = (network, location) =>
  network.stations[spacing(network).nearest(network.drawnAt(location))];

// One value of each of these covariates for a place: what the user has `entered` there, or else what is `known`
// there, or else the nearest station's.
export function enteredCovariates(network, names, { location, known, entered }) {
  const borrowed = (name) => network.covariates[name][nearestTo(network, location).index];
  return Object.fromEntries(names.map((name) => [name, entered?.[name] ?? known?.[name] ?? borrowed(name)]));
}

// Inputs for those values. `again` is called when one changes.
export function covariateInputs(network, names, place, again) {
  const inputs = Object.entries(enteredCovariates(network, names, place)).map(([name, value]) => {
    const input = element("input", { type: "number", step: "any", value: +value.toPrecision(6) });
    input.onchange = () => {
      if (!input.value) return;
      place.entered = { ...place.entered, [name]: input.valueAsNumber };
      again();
    };
    return element("label", {}, name, input);
  });
  if (!inputs.length) return [];
  const controls = element("div", { className: "controls" }, ...inputs);
  if (names.every((name) => Number.isFinite(place.known?.[name]))) return [controls];
  const { title } = nearestTo(network, place.location);
  return [controls, quiet(`The answer depends on this. It starts as at ${title}: enter the place's own.`)];
}
