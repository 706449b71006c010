// The choice of what to draw, and the user's files of places and covariates, which widen it.

import { covariateFor, keepRasters, offerRasters, useRaster } from "./covariates.js";
import { $, task } from "./dom.js";
import * as Sites from "./sites.js";

let network, choices, first, changed, placesFile;

export const chosenSites = () => choices[$("#sites").value];

function offer() {
  const canDraw = (name) => Sites.canDraw(network, choices[name]);
  for (const option of $("#sites").options) option.hidden = option.disabled = !canDraw(option.value);
  $("#sites").value = ["own", first, "stations"].find(canDraw);
  offerRasters(network, (name, file) => loadRasters([file], name));
}

// Works out a network's choices. They come into force with `use`, whose argument is called when they change.
// The files of an earlier model are kept if they suit this one.
export async function choicesFor(newNetwork) {
  const found = await Sites.choicesFor(newNetwork);
  const useRasters = await keepRasters(newNetwork);
  function use(onChange) {
    network = newNetwork;
    changed = onChange;
    ({ choices, first } = found);
    useRasters();
    const suits = placesFile && !Sites.misfit(network, placesFile) && Sites.areNear(network, placesFile);
    choices.own = suits && Sites.own(network, placesFile);
    offer();
  }
  return { onRivers: found.onRivers, use };
}

// GeoTIFFs of the model's covariates, or of the one that is named.
export function loadRasters(files, name) {
  task($("#places-status"), "Reading the GeoTIFF", async () => {
    const warnings = [];
    for (const file of files)
      warnings.push(...(await useRaster(network, name ?? covariateFor(network, file), file)));
    offer();
    changed();
    return warnings;
  });
}

// Places that come with a history wait for its model.
export function keepPlaces(reply) {
  placesFile = reply;
}

export function usePlaces(reply) {
  const misfit = Sites.misfit(network, reply);
  if (misfit) throw new Error(misfit);
  placesFile = reply;
  choices.own = Sites.own(network, reply);
  offer();
  changed();
}

$("#sites").onchange = () => changed?.();
