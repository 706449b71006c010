// The user's catchments and dikes on the map: drawing them, loading them, choosing one, and removing it.

import { $, element, task } from "./dom.js";
import { isPolygon, pathsOf, shapesIn } from "./geometry.js";

const KINDS = {
  catchment: { name: "Catchment", corners: 3, geometry: (points) => ["Polygon", [[...points, points[0]]]] },
  dike: { name: "Dike", corners: 2, geometry: (points) => ["LineString", points] },
};
const PANE = "outlines"; // under the dots of an answer
const SMALL = 60; // in pixels: the map zooms in on a shape that would be smaller
const CHOSEN = { pane: PANE, color: "#d55e00", weight: 3.5, fillOpacity: 0 };
const OTHER = { pane: PANE, color: "#1c2530", weight: 1.5, fillOpacity: 0 };
const NEAR = 0.5; // of the network's own width: a shape any further out is in other coordinates

let shapes = [];
let waiting = [];
let network, view, layer, changed, sketch;

export const chosenShape = () => shapes[$("#shape").value];

const latLng = (point) => network.drawnAt(point).toReversed();
const latLngsOf = ({ geometry }) => pathsOf(geometry).map((path) => path.map(latLng));
const boundsOf = (shape) => L.latLngBounds(latLngsOf(shape).flat());
const isNear = (shape) => view.extent.pad(NEAR).intersects(boundsOf(shape));

function bringIntoView(shape) {
  const { map } = view;
  const bounds = boundsOf(shape);
  const across = map.project(bounds.getSouthWest()).distanceTo(map.project(bounds.getNorthEast()));
  if (!across) map.panTo(bounds.getCenter());
  else if (across < SMALL || !map.getBounds().contains(bounds)) map.fitBounds(bounds.pad(1.5));
}

function offer(chosen) {
  $("#shape").replaceChildren(...shapes.map(({ name }, index) => element("option", { value: index }, name)));
  if (chosen) choose(chosen);
}

// A dike fails at its highest water, and a catchment answers to its average.
function choose(shape) {
  $("#shape").value = shapes.indexOf(shape);
  if ($("#about").value !== "risk") $("#about").value = isPolygon(shape.geometry) ? "mean" : "max";
}

// A new model keeps the shapes that lie near its stations. `onChange` is called when another is chosen.
export function resetOutlines(newNetwork, newView, onChange) {
  network = newNetwork;
  view = newView;
  changed = onChange;
  view?.map.createPane(PANE);
  layer = view && L.layerGroup().addTo(view.map);
  const kept = view ? (waiting.length ? waiting : shapes).filter(isNear) : [];
  shapes = kept.map(({ name, geometry }) => ({ name, geometry })); // without the old model's covariates
  waiting = [];
  offer(shapes[0]);
}

function outline(shape) {
  const style = shape === chosenShape() ? CHOSEN : OTHER;
  const paths = latLngsOf(shape);
  const lines = (isPolygon(shape.geometry) ? L.polygon : L.polyline)(paths, style);
  const dots = paths.filter((path) => path.length === 1).map(([point]) => L.circleMarker(point, style));
  return L.featureGroup([lines, ...dots]).on("click", () => {
    if (sketch) return;
    choose(shape);
    changed();
  });
}

// While they are shown, a click on the map is for them and not for a place.
export function showOutlines(shown) {
  sketch = null;
  $("#sketch").hidden = true;
  if (!view) return;
  view.onClick = shown ? addCorner : null;
  layer.clearLayers();
  for (const shape of shown ? d3.sort(shapes, (one) => one === chosenShape()) : [])
    outline(shape).addTo(layer);
}

function startSketch(kind) {
  showOutlines(true);
  sketch = { kind, line: L.polyline([], { ...CHOSEN, dashArray: "6 6", interactive: false }).addTo(layer) };
  $("#sketch").hidden = false;
  $("#finish").disabled = true;
  $("#frame").scrollIntoView({ block: "nearest" });
}

function addCorner(position) {
  if (!sketch || sketch.line.getLatLngs().at(-1)?.equals(position)) return;
  sketch.line.addLatLng(position);
  L.circleMarker(position, { ...CHOSEN, radius: 3, interactive: false }).addTo(layer);
  $("#finish").disabled = sketch.line.getLatLngs().length < sketch.kind.corners;
}

function freeName(kind) {
  const names = d3.range(shapes.length + 1).map((index) => `${kind.name} ${index + 1}`);
  return names.find((name) => !shapes.some((shape) => shape.name === name));
}

function finishSketch() {
  const { kind, line } = sketch;
  const turn = network.lonlat && line.getBounds().getWest() < -180 ? 360 : 0;
  const [type, coordinates] = kind.geometry(line.getLatLngs().map(({ lng, lat }) => [lng + turn, lat]));
  shapes.push({ name: freeName(kind), geometry: { type, coordinates } });
  offer(shapes.at(-1));
  changed();
}

function removeShape() {
  shapes = shapes.filter((shape) => shape !== chosenShape());
  offer(shapes.at(-1));
  changed();
}

async function shapesOf(files) {
  return (await Promise.all(files.map(async (file) => shapesIn(await file.text(), file.name)))).flat();
}

// Shapes that come with a history wait for its model.
export async function keepShapes(files) {
  waiting = await shapesOf(files);
}

export function loadShapes(files) {
  task($("#places-status"), "Reading the shapes", async () => {
    if (!view) throw new Error("A catchment or a dike needs stations on a map.");
    const loaded = await shapesOf(files);
    if (!loaded.some(isNear)) {
      const own = network.lonlat ? "longitude and latitude (EPSG:4326)" : "the stations' x and y";
      throw new Error(`${files[0].name} lies far from the stations. Export it in ${own}.`);
    }
    shapes = [...shapes.filter(({ name }) => !loaded.some((one) => one.name === name)), ...loaded];
    offer(loaded.find(isNear));
    bringIntoView(chosenShape());
    $("#questions [value=area]").checked = true;
    changed();
  });
}

for (const [id, kind] of Object.entries(KINDS)) $(`#draw-${id}`).onclick = () => startSketch(kind);
$("#finish").onclick = finishSketch;
$("#remove-shape").onclick = removeShape;
$("#abandon").onclick = () => showOutlines(true);
$("#shape").onchange = () => {
  choose(chosenShape());
  bringIntoView(chosenShape());
};
document.addEventListener("keydown", ({ key }) => key === "Escape" && sketch && showOutlines(true));
