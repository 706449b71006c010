// The picture for stations on a line: the event itself, with the chosen layer under it.

import { BAND, BLUE, FRAME, GREEN, GREY, ORANGE, UNCONFIRMED, key } from "./charts.js";

export function linePicture(width, network, at, event, layer, states, choose) {
  const x = { label: "Position", domain: d3.extent(at), inset: 8 };
  const band = (i) => at.map((_, place) => event.quantiles[place]?.[i]);
  const curve = (y, style) =>
    Plot.line(at, { x: at, y: y.slice(0, at.length), sort: { channel: "x" }, ...style });
  const { stations } = network;
  const unconfirmed = stations.filter(({ index }) => states[index].unconfirmed);
  const inSpell = stations.filter(({ index }) => states[index].spell);
  const marks = {
    x: (s) => s.point[0],
    y: (s) => states[s.index].reading ?? event.values[at.length + s.index],
  };
  const upper = Plot.plot({
    ...FRAME,
    width,
    height: 340,
    ariaLabel: `${network.quantity} along the line`,
    x,
    y: { label: network.quantity, grid: true, inset: 8 },
    marks: [
      Plot.areaY(at, { x: at, y1: band(0), y2: band(2), fill: BAND, sort: { channel: "x" } }),
      curve(band(1), { stroke: GREEN, strokeDasharray: "4 3" }),
      curve(event.values, { stroke: BLUE, strokeWidth: 2 }),
      Plot.dot(stations, {
        ...marks,
        r: 5,
        className: "stations",
        fill: (s) => (states[s.index].silent ? "white" : "black"),
        stroke: (s) => (states[s.index].suspect ? ORANGE : "black"),
        title: (s) => states[s.index].text,
      }),
      Plot.dot(unconfirmed, { ...marks, ...UNCONFIRMED, r: 9 }),
      Plot.dot(inSpell, { ...marks, symbol: "square", r: 9, stroke: GREY }),
    ],
    color: { type: "identity" },
  });
  upper.onclick = (click) => {
    const [scale, [pixel]] = [upper.scale("x"), d3.pointer(click, upper)];
    const station = d3.least(stations, (s) => Math.abs(scale.apply(s.point[0]) - pixel));
    choose(
      Math.abs(scale.apply(station.point[0]) - pixel) < 8 ? { station } : { location: [scale.invert(pixel)] },
    );
  };
  const lower = Plot.plot({
    ...FRAME,
    width,
    height: 170,
    ariaLabel: `${layer.label} along the line`,
    x,
    y: {
      label: layer.label,
      grid: true,
      type: layer.logarithmic ? "log" : "linear",
      tickFormat: layer.format,
    },
    marks: [curve(layer.values, { stroke: GREY, strokeWidth: 1.5 })],
  });
  const legend = key({ Stations: "black", "Best estimate": GREEN, "90 % interval": BAND, Interpolant: BLUE });
  return [legend, upper, ...(layer.inUnitsOfReadings ? [] : [lower])];
}
