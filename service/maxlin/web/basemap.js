// What lies under the answers: Natural Earth's land and borders, or the operator's tiles.

import { element } from "./dom.js";

const FINEST_OVERVIEW = 7.5; // beyond this zoom, the 1:50 million rivers are too coarse to show
const LOCATED_UNDER = 10; // degrees across the view
const LAND = { color: "#7d8893", weight: 0.7, fillColor: "#fbfaf6", fillOpacity: 1 };
let world;

async function unpack(name) {
  const { body } = await fetch(`static/vendor/${name}.json.gz`);
  return new Response(body.pipeThrough(new DecompressionStream("gzip"))).json();
}

function loadWorld() {
  world ??= Promise.all([unpack("countries-10m"), unpack("world_50m")]).then(([fine, coarse]) => {
    const polygons = (topology, name) =>
      topojson
        .feature(topology, topology.objects[name])
        .features.flatMap(({ geometry }) =>
          geometry?.type === "Polygon" ? [geometry.coordinates] : (geometry?.coordinates ?? []),
        );
    return {
      countries: polygons(fine, "countries"),
      coast: topojson.mesh(fine, fine.objects.land).coordinates,
      overview: topojson.feature(coarse, coarse.objects.countries),
      lakes: polygons(coarse, "lakes"),
      rivers: topojson.mesh(coarse, coarse.objects.rivers).coordinates,
      states: topojson.mesh(coarse, coarse.objects.subunits, (a, b) => a !== b).coordinates,
    };
  });
  return world;
}

export const coastline = async () => (await loadWorld()).coast;

// A line as Leaflet takes it: unbroken across the date line, and on the copy of the world nearest to `middle`.
function unwrapped(line, middle) {
  let previous = line[0][0];
  const points = line.map(([lon, lat]) => [lat, (previous = lon - 360 * Math.round((lon - previous) / 360))]);
  const shift = 360 * Math.round((middle - d3.mean(d3.extent(points, (point) => point[1]))) / 360);
  return shift ? points.map(([lat, lon]) => [lat, lon + shift]) : points;
}

// Calls `add` with each polygon once the view comes near it. The whole world would take seconds to draw.
function whenInView(map, polygons, add) {
  let waiting = polygons.map((rings) => {
    const [lons, lats] = [0, 1].map((axis) => d3.extent(rings[0], (point) => point[axis]));
    return { rings, lons, lats };
  });
  function addSeen() {
    const view = map.getBounds().pad(1);
    const isSeen = ({ lons: [west, east], lats: [south, north] }) =>
      south <= view.getNorth() &&
      north >= view.getSouth() &&
      [-360, 0, 360].some((turn) => west + turn <= view.getEast() && east + turn >= view.getWest());
    for (const { rings } of waiting.filter(isSeen)) add(rings);
    waiting = waiting.filter((polygon) => !isSeen(polygon));
  }
  map.on("moveend", addSeen);
  addSeen();
}

// A close view inland may show no coast or border, so a small map says where on earth it is.
function addLocator(map, countries) {
  const [width, height, sharpness] = [132, 100, 2];
  const canvas = element("canvas", {
    className: "locator",
    width: sharpness * width,
    height: sharpness * height,
  });
  canvas.style.width = `${width}px`;
  Object.assign(L.control({ position: "bottomleft" }), { onAdd: () => canvas }).addTo(map);
  const pen = canvas.getContext("2d");
  function draw() {
    const [view, { lat, lng }] = [map.getBounds(), map.getCenter()];
    canvas.hidden = view.getEast() - view.getWest() > LOCATED_UNDER || map.getSize().x < 500;
    if (canvas.hidden) return;
    const projection = d3.geoMercator().rotate([-lng, 0]).center([0, lat]).scale(330);
    projection.translate([canvas.width / 2, canvas.height / 2]).clipExtent([
      [0, 0],
      [canvas.width, canvas.height],
    ]);
    pen.reset();
    d3.geoPath(projection, pen)(countries);
    Object.assign(pen, { fillStyle: LAND.fillColor, strokeStyle: LAND.color });
    pen.fill();
    pen.stroke();
    const [[left, top], [right, bottom]] = [view.getNorthWest(), view.getSouthEast()].map((corner) =>
      projection([corner.lng, corner.lat]),
    );
    Object.assign(pen, { strokeStyle: "#d55e00", lineWidth: 3 });
    pen.strokeRect(left - 1, top - 1, right - left + 2, bottom - top + 2);
  }
  map.on("moveend", draw);
  draw();
}

export async function addBasemap(map, middle) {
  const [{ tile_url: url, tile_credit: credit }, layers] = await Promise.all([
    fetch("page.json").then((reply) => reply.json()),
    loadWorld(),
  ]);
  if (map.removed) return;
  addLocator(map, layers.overview);
  if (url) return L.tileLayer(url, { attribution: element("span", {}, credit).innerHTML }).addTo(map);
  const style = { renderer: L.canvas({ pane: "tilePane", padding: 0.4 }), interactive: false };
  const lines = (list) => list.map((line) => unwrapped(line, middle));
  whenInView(map, layers.countries, (rings) =>
    L.polygon(lines(rings), { ...style, ...LAND })
      .addTo(map)
      .bringToBack(),
  );
  for (const rings of layers.lakes)
    L.polygon(lines(rings), { ...style, ...LAND, weight: 0.4, fillColor: "#e3edf4" }).addTo(map);
  L.polyline(lines(layers.states), { ...style, color: "#a5adb6", weight: 0.7, dashArray: "4 3" }).addTo(map);
  const rivers = L.polyline(lines(layers.rivers), { ...style, color: "#b4cfe3", weight: 0.9 });
  const showRivers = () => (map.getZoom() > FINEST_OVERVIEW ? rivers.remove() : rivers.addTo(map));
  map.on("zoomend", showRivers);
  showRivers();
  map.attributionControl.addAttribution("Made with Natural Earth");
}
