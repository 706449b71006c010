"""GeoTIFFs into the page, and out of it."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from playwright.sync_api import expect
from pyproj import Transformer

import maxlin
from tests.integration.page.steps import ask, downloaded, fit, history_at, settle, upload


def hills(lon, lat):
    return 600 + 300 * np.sin(9 * lon) * np.cos(11 * lat)


def write_hills(path, epsg, factor=1.0, scale=1.0, **options):
    """Simulated terrain over the example's stations, which has no data north of 50.7°."""
    to_own = Transformer.from_crs(4326, epsg, always_xy=True)
    west, south, east, north = to_own.transform_bounds(9.70013, 49.80017, 12.1, 51.00007)
    transform = rasterio.Affine((east - west) / 600, 0, west, 0, (south - north) / 600, north)
    x, y = np.meshgrid(np.linspace(west, east, 1201)[1::2], np.linspace(north, south, 1201)[1::2])
    lon, lat = to_own.transform(x, y, direction="INVERSE")
    cells = np.where(lat > 50.7, -9999, factor * hills(lon, lat) / scale).astype("float32")
    layout = {"width": 600, "height": 600, "count": 1, "dtype": "float32", "nodata": -9999}
    with rasterio.open(path, "w", crs=f"EPSG:{epsg}", transform=transform, **layout, **options) as file:
        file.write(cells, 1)
        file.scales = [scale]
    return path


def history_on_hills(with_heights):
    places = np.random.default_rng(1).uniform([10, 50], [11.8, 50.68], (14, 2)).round(3)
    table = pd.read_csv(io.StringIO(history_at(places)))
    table["Level (m)"] *= hills(table.lon, table.lat) / 600
    return (table.assign(elevation=hills(table.lon, table.lat)) if with_heights else table).to_csv(
        index=False
    )


@pytest.mark.filterwarnings("ignore::maxlin.MaxlinWarning")
def test_an_elevation_geotiff_draws_the_map_and_the_download_is_the_librarys(page, tmp_path):
    upload(page, "#history", "hills.csv", history_on_hills(with_heights=True))
    page.get_by_role("checkbox", name="elevation").check()
    fit(page, "hills.csv")
    expect(page.locator("#sites")).to_have_value("stations")
    model = maxlin.Model(json.loads(downloaded(page, "#download")))
    upload(page, "[name=elevation]", "dem.tif", "<VRTDataset/>")
    expect(page.locator("#places-status .error")).to_contain_text("dem.tif: it cannot be read as a GeoTIFF")
    page.set_input_files("[name=elevation]", write_hills(tmp_path / "feet.tif", 4326, factor=3.28))
    expect(page.locator("#places-status .warning")).to_contain_text("Check its unit")
    ask(page, "design")

    for epsg, options in (
        (4326, {"compress": "lzw"}),
        (25832, {"compress": "deflate", "tiled": True, "predictor": 3}),
        (3035, {"scale": 0.1}),
    ):
        path = write_hills(tmp_path / f"dem{epsg}.tif", epsg, **options)
        page.set_input_files("#history", path)
        expect(page.locator("#rasters")).to_have_text(f"elevation: {path.name}")
        settle(page)
        expect(page.locator(".leaflet-surface-pane img")).to_have_count(1)
        with page.expect_download() as download:
            page.click("#tif")
        with rasterio.open(download.value.path(), driver="GTiff") as file:
            assert file.crs.to_epsg() == 4326
            levels = file.read(1)[::7, ::7]
            at = np.transpose(file.xy(*np.indices(file.shape)[:, ::7, ::7].reshape(2, -1)))
        expected = model.return_levels(at, years=[100], covariates={"elevation": path}).levels
        assert 0 < np.isnan(levels).sum() < levels.size / 2
        np.testing.assert_allclose(levels.ravel(), expected.ravel(), rtol=1e-6)


def test_stations_without_heights_take_them_from_a_geotiff_that_comes_with_the_history(page, tmp_path):
    (tmp_path / "hills.csv").write_text(history_on_hills(with_heights=False))
    page.set_input_files("#history", [tmp_path / "hills.csv", write_hills(tmp_path / "dem.tif", 25832)])
    page.get_by_role("checkbox", name="dem").check()
    fit(page, "hills.csv")
    expect(page.locator("#sites")).to_have_value("area")
    model = json.loads(downloaded(page, "#download"))
    heights = model["margins"]["between"]["covariates"]["dem"]
    assert heights == pytest.approx(hills(*np.transpose(model["grid"]["locations"])), abs=10)

    upload(page, "#history", "today.csv", "year,G1,G2\n2026,2.0,2.1\n")
    page.click("#apply")
    expect(page.locator("#highlights")).to_contain_text("2 of 14 stations report")
    expect(page.locator("#sites")).to_have_value("area")


def test_stations_in_km_take_a_geotiff_in_metres_and_a_reading_option_keeps_what_was_entered(page, tmp_path):
    table = pd.read_csv(io.StringIO(history_on_hills(with_heights=True)))
    x, y = Transformer.from_crs(4326, 25832, always_xy=True).transform(table.pop("lon"), table.pop("lat"))
    upload(page, "#history", "km.csv", table.assign(x=x / 1000, y=y / 1000).to_csv(index=False))
    page.get_by_role("checkbox", name="elevation").check()
    page.fill("#quantity", "Snow (m)")
    page.click("#options summary")
    with page.expect_response("**/v1/tables*"):
        page.select_option("[name=duplicates]", "max")
    fit(page, "km.csv")
    page.set_input_files("[name=elevation]", write_hills(tmp_path / "dem.tif", 25832))
    expect(page.locator("#sites")).to_have_value("area")
    expect(page.locator("#legend")).to_contain_text("Snow (m)")
    expect(page.locator("#places-status")).to_be_empty()
