// The questions that the page answers, one at a time.
//
// A question has a `title`, names the `layer` that the map shows, and fills the `panel` beside it. It `uses` the
// parts of the page whose `data-part` it lists, and so does its layer. All other parts are hidden.

import { $, $$ } from "./dom.js";
import { LAYERS } from "./layers.js";
import { showDesign, showForecast } from "./place.js";
import { inWords } from "./timeline.js";

const QUESTIONS = {
  event: {
    uses: ["when", "layer", "highlights", "sites", "covariates", "place"],
    title: ({ network, readings }) => `${network.quantity}, ${inWords(readings.label)}`,
    layer: () => LAYERS[$("#layer").value],
    panel: showForecast,
  },
  design: {
    uses: ["level", "sites", "covariates", "place"],
    title: ({ network }) => `${network.quantity}: what to build for`,
    layer: () => LAYERS[$("#level").value],
    panel: showDesign,
  },
};

// The parts that mean something for some models only.
const NEEDS = {
  covariates: (network) => Object.keys(network.covariates).length,
  year: (network) => network.lastYear,
  rate: (network) => network.lastYear,
};

export const chosenQuestion = () => QUESTIONS[$("#questions :checked").value];

// Shows the parts that the chosen question uses, and gives what the user has entered in them.
export function inputsFor(network) {
  const question = chosenQuestion();
  const layer = question.layer();
  const parts = [...question.uses, ...(layer.uses ?? [])];
  const isUsed = (part) => parts.includes(part) && (!NEEDS[part] || NEEDS[part](network));
  for (const node of $$("[data-part]")) node.hidden = !isUsed(node.dataset.part);
  const filled = $$("label[data-part]:not([hidden]) > input[type=number]").filter(({ value }) => value);
  const numbers = Object.fromEntries(filled.map(({ id, valueAsNumber }) => [id, valueAsNumber]));
  return { question, layer, isEvent: isUsed("when"), year: network.lastYear, ...numbers };
}

export function requireValidInputs() {
  const wrong = $("#asking label:not([hidden]) > input:invalid");
  if (wrong) throw new Error(`“${wrong.parentNode.innerText.trim()}”: ${wrong.validationMessage}`);
}

// Gives the inputs a new model's words and defaults.
export function resetInputs(network) {
  $("#cycle").textContent = network.cycle;
  for (const node of $$(".unit")) node.textContent = network.unit ? ` (${network.unit})` : "";
  $("#year").value = network.lastYear ?? "";
  $("#rate").placeholder = network.hasTrend ? "as fitted" : "none";
  for (const id of ["threshold", "rate"]) $(`#${id}`).value = "";
}
