// The pictures of an event. The colours are Okabe and Ito's, viridis and its kin, all safe for colour-blind eyes.

import { number } from "./dom.js";

export const [BLUE, ORANGE, GREEN, GREY] = ["#0072b2", "#d55e00", "#009e73", "#55606d"];
export const FRAME = { style: { fontSize: "12px" }, marginLeft: 52, marginBottom: 42, marginTop: 26 };

export const key = (entries) =>
  Plot.legend({
    color: { domain: Object.keys(entries), range: Object.values(entries) },
    style: { fontSize: "12px" },
  });

const describe = (s) =>
  `${s.name}: ${s.reading ?? "no reading"}${s.silent && s.reading !== null ? " (silenced)" : ""}`;

function stationMarks(stations, toggle, position, fill) {
  const clickable = (index, scales, values, dimensions, context, next) => {
    const group = next(index, scales, values, dimensions, context);
    d3.select(group)
      .selectAll("circle")
      .classed("station", true)
      .on("click", (_, i) => toggle(i));
    return group;
  };
  const r = stations.length > 150 ? 3.5 : 6;
  return [
    Plot.dot(stations, { ...position, r: r + 1, stroke: "white", strokeWidth: 2 }),
    Plot.dot(stations, { ...position, r, fill, stroke: "black", strokeWidth: 1.2, filter: (s) => !s.silent }),
    Plot.dot(stations, {
      ...position,
      r,
      fill: "white",
      stroke: ORANGE,
      strokeWidth: 2.5,
      filter: (s) => s.silent,
    }),
    Plot.dot(stations, { ...position, r: r + 3, fill: "transparent", title: describe, render: clickable }),
  ];
}

export function map(width, shape, layer, stations, toggle) {
  const [dx, dy] = shape.cell;
  const cells = shape.centres
    .map(([x, y], i) => ({ x, y, value: layer.values[i] }))
    .filter((c) => c.value !== null);
  const [across, up] = [0, 1].map((axis) => d3.extent(shape.centres, (c) => c[axis]));
  const ratio = (up[1] - up[0] + dy) / ((across[1] - across[0] + dx) * shape.squeeze);
  const inner = Math.min(width - 72, 480 / ratio);
  const readings = layer.showsReadings ? stations.filter((s) => !s.silent).map((s) => s.reading) : [];
  const domain = layer.domain ?? d3.extent([...cells.map((c) => c.value), ...readings]);
  const color = {
    type: "linear",
    scheme: layer.scheme,
    domain,
    label: layer.label,
    tickFormat: layer.format,
  };
  const figure = Plot.plot({
    ...FRAME,
    width: inner + 72,
    height: inner * ratio + 68,
    ariaLabel: `Map of ${layer.label}`,
    x: {
      label: shape.lonlat ? "Longitude" : "x",
      domain: [across[0] - dx / 2, across[1] + dx / 2],
      ticks: inner / 90,
    },
    y: { label: shape.lonlat ? "Latitude" : "y", domain: [up[0] - dy / 2, up[1] + dy / 2] },
    color,
    marks: [
      Plot.frame({ fill: "#f1f3f5" }),
      Plot.rect(cells, {
        x1: (c) => c.x - dx / 2,
        x2: (c) => c.x + dx / 2,
        y1: (c) => c.y - dy / 2,
        y2: (c) => c.y + dy / 2,
        fill: "value",
        inset: -0.3,
        shapeRendering: "crispEdges",
        title: (c) => number(c.value),
      }),
      stationMarks(
        stations,
        toggle,
        { x: (s) => s.point[0], y: (s) => s.point[1] },
        layer.showsReadings ? "reading" : "#dddddd",
      ),
    ],
  });
  return [
    Plot.legend({
      color,
      width: Math.min(width, 340),
      ticks: 5,
      marginLeft: 16,
      marginRight: 16,
      style: { fontSize: "12px" },
    }),
    figure,
  ];
}

// On a line the event itself is always shown, with the chosen layer under it.
export function line(width, shape, event, layer, stations, toggle) {
  const x = { label: "Position", domain: d3.extent(shape.at), inset: 8 };
  const band = (i) => (_, place) => event.quantiles[place]?.[i];
  const height = (s) => s.reading ?? event.values[shape.at.indexOf(s.point[0])];
  const upper = Plot.plot({
    ...FRAME,
    width,
    height: 340,
    ariaLabel: `${event.label} along the line`,
    x,
    y: { label: event.label, grid: true, inset: 8 },
    marks: [
      Plot.areaY(shape.at, { x: (t) => t, y1: band(0), y2: band(2), fill: "#b9d9ee" }),
      Plot.line(shape.at, { x: (t) => t, y: band(1), stroke: GREEN, strokeDasharray: "4 3" }),
      Plot.line(shape.at, { x: (t) => t, y: event.values, stroke: BLUE, strokeWidth: 2 }),
      stationMarks(stations, toggle, { x: (s) => s.point[0], y: height }, "black"),
    ],
  });
  const lower = Plot.plot({
    ...FRAME,
    width,
    height: 160,
    ariaLabel: `${layer.label} along the line`,
    x,
    y: { label: layer.label, grid: true, domain: layer.domain, tickFormat: layer.format },
    marks: [Plot.line(shape.at, { x: (t) => t, y: layer.values, stroke: GREY, strokeWidth: 1.5 })],
  });
  return [
    key({ Stations: "black", Interpolant: BLUE, "Forecast's median": GREEN, "90 % band": "#b9d9ee" }),
    upper,
    lower,
  ];
}
