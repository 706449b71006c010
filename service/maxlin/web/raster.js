// A GeoTIFF's values at places. The file is read in the browser, a strip at a time, and is never uploaded.

import { dimensionOf } from "./network.js";

const WGS84 = 4326;
const STRIP = 256; // rows: the usual height of a GeoTIFF's tiles
const METRES_IN_KM = 1000;
const PIXEL_IS_POINT = 2;
const REMEDY = "Save it again from your GIS, as a GeoTIFF with DEFLATE compression";

// These are large, so they load with the first file. The first two leave globals.
async function libraries() {
  const names = ["geokeys-to-proj4", "geotiff", "proj4"];
  const [{ toProj4 }] = await Promise.all(names.map((name) => import(`./vendor/${name}.js`)));
  return { toProj4, GeoTIFF, proj4 };
}

// From the file's coordinates to its columns and rows, as a matrix.
function cellsOf(image) {
  const terms = image.fileDirectory.getValue("ModelTransformation");
  const [left, top] = image.getOrigin();
  const [width, height] = image.getResolution();
  const axes = terms ? [terms[0], terms[4], terms[1], terms[5]] : [width, 0, 0, height];
  const toCorner = image.getGeoKeys()?.GTRasterTypeGeoKey === PIXEL_IS_POINT ? -0.5 : 0;
  return new DOMMatrix([...axes, left, top]).translate(toCorner, toCorner).inverse();
}

// From the stations' coordinates to the file's. Where either has no stated system, they share one,
// though the stations may have it in km.
function projectionTo(image, grid, { toProj4, proj4 }) {
  const keys = image.getGeoKeys() ?? {};
  const hasSystem = Object.keys(keys).some((key) => /^(Geographic|Geodetic|Projected|Geog)/.test(key));
  const epsg = grid.coordinates === "lonlat" ? WGS84 : grid.epsg;
  if (!hasSystem || (epsg === keys.ProjectedCSTypeGeoKey && epsg)) return (point) => point;
  const own = toProj4(keys);
  if (!epsg && own.isGCS)
    throw new Error("it is in degrees. Fit again with `epsg`, to say what x and y are.");
  if (!epsg) {
    const [west, south, east, north] = image.getBoundingBox();
    const isCovered = ([x, y]) => west <= x && x <= east && south <= y && y <= north;
    return grid.locations.some(isCovered)
      ? (point) => point
      : (point) => point.map((km) => km * METRES_IN_KM);
  }
  const theirs = toProj4(epsg === WGS84 ? { GeographicTypeGeoKey: epsg } : { ProjectedCSTypeGeoKey: epsg });
  const unsupported = Object.keys({ ...own.errors, ...theirs.errors }).some((name) => /^(CRS|co)/.test(name));
  if (unsupported) throw new Error(`its coordinate system is not known here. ${REMEDY}, in EPSG:${epsg}.`);
  const converter = proj4(theirs.proj4, own.proj4);
  const [west] = image.getBoundingBox();
  return (point) => {
    const [x, y] = converter.forward(point.map((value) => value * theirs.conversionParameters.x));
    const east = own.isGCS ? x - 360 * Math.floor((x - west) / 360) : x;
    return [east / own.conversionParameters.x, y / own.conversionParameters.y];
  };
}

// The first band's value in each cell; null beyond the image, and where it has no data.
async function valuesIn(image, cells) {
  const { SCALE = 1, OFFSET = 0 } = (await image.getGDALMetadata(0)) ?? {};
  const noData = image.getGDALNoData();
  const isData = (value) =>
    Number.isFinite(value) && value !== noData && value !== Math.fround(noData ?? NaN);
  const isInside = ({ x, y }) => x >= 0 && y >= 0 && x < image.getWidth() && y < image.getHeight();
  const values = cells.map(() => null);
  for (const strip of d3.group(cells.filter(isInside), ({ y }) => Math.floor(y / STRIP)).values()) {
    const [left, right] = d3.extent(strip, ({ x }) => x);
    const [top, bottom] = d3.extent(strip, ({ y }) => y);
    const [band] = await image.readRasters({ window: [left, top, right + 1, bottom + 1], samples: [0] });
    for (const { x, y, index } of strip) {
      const value = band[(y - top) * (right + 1 - left) + x - left];
      if (isData(value)) values[index] = value * Number(SCALE) + Number(OFFSET);
    }
  }
  return values;
}

// The libraries' own words would mean nothing to a user.
const unreadable = () => {
  throw new Error(`it cannot be read as a GeoTIFF. ${REMEDY}.`);
};

// Gives the `file`, and a function that `sample`s it at places in the grid's coordinates.
export async function openRaster(file, grid) {
  const named = (error) => {
    throw new Error(`Cannot use ${file.name}: ${error.message}`);
  };
  async function open() {
    if (dimensionOf(grid) !== 2) throw new Error("the stations are not on a map.");
    const loaded = await libraries();
    const withCells = (image) => ({ image, toCell: cellsOf(image) });
    const tiff = await loaded.GeoTIFF.fromBlob(file).catch(unreadable);
    const { image, toCell } = await tiff.getImage().then(withCells).catch(unreadable);
    const project = projectionTo(image, grid, loaded);
    const cell = (point, index) => {
      const [east, north] = project(point);
      const { x, y } = toCell.transformPoint({ x: east, y: north });
      return { x: Math.floor(x), y: Math.floor(y), index };
    };
    const sampled = new WeakMap(); // a map's places are asked for again with each event
    function sample(at) {
      if (!sampled.has(at)) sampled.set(at, valuesIn(image, at.map(cell)).catch(unreadable).catch(named));
      return sampled.get(at);
    }
    return { file, sample };
  }
  return open().catch(named);
}
