// The fit at a glance: dependence by distance, and validation scores.

import { post } from "./api.js";
import { $, element, number, show, table, task } from "./dom.js";
import { BLUE, FRAME, key } from "./pictures.js";

const METHODS = {
  forecast: "maxlin forecast",
  interpolant: "maxlin interpolant",
  kriging: "Kriging",
  score_kriging: "Kriging of normal scores",
  nearest: "Nearest station",
};
const note = (text) => element("p", { className: "quiet" }, text);

export function showFit(model, diagnostics, events) {
  show($("#coefficients"), (width) =>
    diagnostics
      ? coefficients(width, model, diagnostics)
      : note("A saved model has no diagnostics. Fit a history to see them."),
  );
  $("#scores").replaceChildren();
  task($("#scores-status"), "Validating", async (signal) => {
    if (!events) return $("#scores").append(note("Scores need the history. Load it, and then the model."));
    const { history, times } = events;
    const { overall, warnings } = await post("validate", { model, history, times }, signal);
    $("#scores").append(...scores(overall));
    return warnings;
  });
}

function coefficients(width, model, { family, extremal_coefficients: bins }) {
  const plot = Plot.plot({
    ...FRAME,
    width,
    height: 270,
    ariaLabel: "Extremal coefficients by distance",
    x: {
      label: model.grid.coordinates === "lonlat" ? "Distance (km)" : "Distance",
      zero: true,
      insetRight: 8,
    },
    y: {
      label: "Extremal coefficient",
      domain: [
        1,
        Math.max(
          2,
          d3.max(bins, (bin) => bin.empirical),
        ),
      ],
      grid: true,
    },
    marks: [
      Plot.line(bins, { x: "distance", y: "fitted", stroke: BLUE, strokeWidth: 2 }),
      Plot.dot(bins, { x: "distance", y: "empirical", fill: "black" }),
    ],
  });
  const meaning = note("At 1, two stations always have their extremes together. At 2 they are independent.");
  return [key({ "In the history": "black", [`Fitted ${family}`]: BLUE }), plot, meaning];
}

function scores(overall) {
  const rows = Object.entries(METHODS).map(([name, label]) => {
    const { mae, top_bias, crps, tail_crps, coverage } = overall[name];
    return [
      label,
      ...[mae, top_bias, crps, tail_crps].map((x) => number(x)),
      coverage ? `${(100 * coverage).toFixed(0)} %` : "–",
    ];
  });
  return [
    table(["", "Mean absolute error", "Bias in top tenth", "CRPS", "Tail CRPS", "In 90 % band"], rows),
    note(
      `${overall.count} readings of the history, in its units. Errors and CRPS are better when small, and the bias when near 0. ` +
        `The model states an MSE of ${number(overall.mse_stated, 2)}, and ${number(overall.mse_seen, 2)} was seen.`,
    ),
  ];
}
