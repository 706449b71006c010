// Colour scales and their legends. The ramps are ColorBrewer's, which colour-blind eyes can read.

import { element } from "./dom.js";

export function colourScale(layer, values) {
  let [low, high] = layer.domain ?? d3.extent([...values, ...(layer.include ?? [])]);
  const isFlat = !(low < high);
  [low, high] = low === undefined ? [0, 1] : low === high ? [low, low + 1] : [low, high];
  const logarithmic = layer.logarithmic ?? (low > 0 && high > 100 * low);
  const kind = layer.scale ?? (logarithmic ? d3.scaleLog : d3.scaleLinear);
  const position = kind().domain([low, high]).clamp(true);
  const ramp = (share) => layer.ramp(0.05 + 0.85 * (layer.reversed ? 1 - share : share));
  const ticks = isFlat
    ? [low]
    : (layer.ticks ?? position.ticks(5).filter((tick) => position.tickFormat(5)(tick)));
  return { position, ramp, ticks, colour: (value) => (value === null ? "#ffffff" : ramp(position(value))) };
}

export function legend({ label, format = d3.format(",~r") }, { position, ramp, ticks }) {
  const bar = element("div", { className: "ramp" });
  bar.style.background = `linear-gradient(to right, ${d3.quantize(ramp, 16)})`;
  for (const tick of ticks)
    bar.appendChild(element("span", {}, format(tick))).style.left = `${100 * position(tick)}%`;
  return [element("strong", {}, label), bar];
}
