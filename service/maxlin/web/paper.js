// The paper's figure, and generator paths for the same grid and norm.

import { post } from "./api.js";
import { $, show, task } from "./dom.js";
import { BLUE, FRAME, GREEN, GREY, ORANGE, key } from "./charts.js";

const cubic = (t) => 7.5 * (0.16 * t - 0.5 * t ** 2 + t ** 3 / 3) - 0.125;
const DASHES = [null, "6 3", "2 2"];
let seed = 0;

const figure = (width, label, marks) =>
  Plot.plot({ ...FRAME, width, height: 260, x: { label: "t" }, y: { label, grid: true }, marks });

export function drawPaper() {
  for (const slider of [$("#d"), $("#lambda")])
    slider.parentNode.querySelector("output").value = slider.value;
  const d = $("#d").valueAsNumber;
  const even = (steps) => d3.range(steps + 1).map((i) => i / steps);
  const [locations, at] = [even(d), even(d * Math.ceil(600 / d))];
  const model = { grid: { locations }, dnorm: { family: "logistic", lambda: $("#lambda").valueAsNumber } };
  task($("#paper-status"), "Drawing", async (signal) => {
    const [{ values }, { paths }] = await Promise.all([
      post("interpolate", { model, values: locations.map(cubic), at }, signal),
      post("generator", { model, at, count: DASHES.length, seed }, signal),
    ]);
    const curve = (y, options) => Plot.line(at, { x: (t) => t, y, strokeWidth: 1.8, ...options });
    show($("#cubic"), (width) => [
      figure(width, "η", [
        curve(cubic, { stroke: GREY, strokeDasharray: "5 4" }),
        curve(values, { stroke: BLUE }),
        Plot.dot(locations, { x: (t) => t, y: cubic, fill: "black" }),
      ]),
      key({ "The true path": GREY, Stations: "black", Interpolant: BLUE }),
    ]);
    const style = (i) => ({ stroke: [BLUE, ORANGE, GREEN][i], strokeDasharray: DASHES[i] });
    show($("#paths"), (width) =>
      figure(width, "Z, with mean 1", [Plot.ruleY([0]), paths.map((path, i) => curve(path, style(i)))]),
    );
  });
}

$("#d").oninput = $("#lambda").oninput = drawPaper;
$("#redraw").onclick = () => {
  seed += 1;
  drawPaper();
};
