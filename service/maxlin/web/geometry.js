// Where the stations stand in a picture, and which places the picture asks about.

const CELLS = 2600;
const LINE_PLACES = 240;

export function geometry(grid) {
  const lonlat = grid.coordinates === "lonlat";
  const given = grid.locations.map((location) => [location].flat());
  // Longitudes stay on the first station's side of the date line.
  const points = lonlat
    ? given.map(([lon, lat]) => [lon - 360 * Math.round((lon - given[0][0]) / 360), lat])
    : given;
  const shared = {
    lonlat,
    points,
    dimension: points[0].length,
    names: points.map((_, i) => grid.ids?.[i] ?? `Station ${i}`),
  };
  if (shared.dimension === 1) return { ...shared, at: along(points.flat()) };
  return shared.dimension === 2 ? { ...shared, ...cells(points, lonlat) } : { ...shared, at: given };
}

function along(positions) {
  const [low, high] = d3.extent(positions);
  return d3.sort(
    new Set([...d3.range(LINE_PLACES).map((i) => low + ((high - low) * i) / LINE_PLACES), ...positions]),
  );
}

// Square cells, but only near the stations: gauges along a coast say nothing of the land behind it.
function cells(points, lonlat) {
  const squeeze = lonlat ? Math.max(Math.cos((d3.mean(points, (p) => p[1]) * Math.PI) / 180), 0.1) : 1;
  const flat = points.map(([x, y]) => [x * squeeze, y]);
  const tree = d3.quadtree(flat);
  const apart = (a, b) => (b ? Math.hypot(a[0] - b[0], a[1] - b[1]) : 1);
  const gaps = flat.map((point) => {
    const gap = apart(point, tree.remove(point).find(...point));
    tree.add(point);
    return gap;
  });
  const reach = 1.4 * d3.quantile(gaps, 0.75);
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => d3.extent(flat, (p) => p[axis]));
  // A gap with stations on every side is filled, or the map would have holes.
  const around = d3.cross([-reach, reach], [-reach, reach]);
  const isNear = (x, y) =>
    tree.find(x, y, reach) || around.every(([dx, dy]) => tree.find(x + dx, y + dy, 1.2 * reach));
  const near = (size) =>
    d3
      .cross(d3.range(left - reach, right + reach, size), d3.range(bottom - reach, top + reach, size))
      .filter(([x, y]) => isNear(x, y) && (!lonlat || Math.abs(y) <= 90));
  const coarse = Math.sqrt(((right - left + 2 * reach) * (top - bottom + 2 * reach)) / CELLS);
  const size = coarse * Math.max(Math.sqrt(near(coarse).length / CELLS), 0.2);
  const centres = near(size).map(([x, y]) => [x / squeeze, y]);
  const at = lonlat ? centres.map(([lon, lat]) => [((lon + 540) % 360) - 180, lat]) : centres;
  return { at, centres, squeeze, cell: [size / squeeze, size] };
}
