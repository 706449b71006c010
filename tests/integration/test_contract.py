import csv
import gzip
import json
import re
import zlib

import numpy as np
import pytest

from maxlin.api import examples, openapi
from tests.support import EXAMPLE, ROOT, fixture, real_data

JSON = {"Content-Type": "application/json"}
CSV = {"Content-Type": "text/csv"}
SHORTEST = json.dumps(examples.SHORTEST).encode()


@pytest.mark.parametrize(
    "case", fixture("line.json") + fixture("pareto_and_fields.json"), ids=lambda case: case["name"]
)
def test_reference_answers(server, case):
    reply = server.http.post(case["route"], json=case["request"]).raise_for_status().json()
    for name, expected in case["expect"].items():
        found, expected = np.array(reply[name], float), np.array(expected, float)
        np.testing.assert_allclose(found, expected, rtol=case["rtol"], atol=case["atol"], strict=True)


def test_the_shortest_request(server):
    expected = {"values": [pytest.approx(-0.3 * 2**0.5), -1.2], "method": {"name": "segment"}, "warnings": []}
    assert server.post("interpolate", examples.SHORTEST).json() == expected


@pytest.mark.parametrize("path", sorted((ROOT / "openapi/examples").iterdir()), ids=lambda path: path.name)
def test_the_example_requests_are_answered_without_nulls(server, path):
    reply = server.http.post(
        f"/v1/{path.stem}", content=path.read_bytes(), headers=CSV if path.suffix == ".csv" else JSON
    )
    assert reply.status_code == 200, reply.text
    assert path.stem == "tables" or not re.search(r"[:,\[]null", reply.text)


def test_the_openapi_folder_is_fresh(server):
    folder = ROOT / "openapi"
    saved = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.*")}
    assert saved == openapi.files(), "run `make openapi`"
    assert server.http.get("/openapi.json").json() == json.loads(saved["openapi.json"])


def test_every_field_of_a_family_has_a_description_and_an_example():
    schemas = openapi.document()["components"]["schemas"]
    for reference in schemas["DNormRequest"]["properties"]["dnorm"]["discriminator"]["mapping"].values():
        for field in schemas[reference.rpartition("/")[2]]["properties"].values():
            assert field["description"]
            assert field["examples"]


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "code"),
    [
        ("interpolate", b"{", JSON, 400, "not_json"),
        ("interpolate", b"", JSON, 400, "not_json"),
        ("interpolate", b'{"a": "\xff"}', JSON, 400, "not_json"),
        ("interpolate", b'{"values": [NaN]}', JSON, 400, "not_finite"),
        ("interpolate", b'{"values": [-Infinity]}', JSON, 400, "not_finite"),
        ("interpolate", b'{"values": [1e999]}', JSON, 400, "not_finite"),
        ("interpolate", b"[]", JSON, 422, "invalid_request"),
        ("interpolate", SHORTEST, CSV, 415, "unsupported_media_type"),
        ("interpolate", SHORTEST, JSON | {"Content-Encoding": "br"}, 415, "unsupported_encoding"),
        (
            "interpolate",
            gzip.compress(SHORTEST, mtime=0)[:-5],
            JSON | {"Content-Encoding": "gzip"},
            400,
            "not_compressed",
        ),
        ("interpolate", SHORTEST, JSON | {"Accept": "image/png"}, 406, "not_acceptable"),
        ("interpolate", SHORTEST, JSON | {"Accept": "application/geo+json"}, 406, "not_lonlat"),
        (
            "generator",
            json.dumps(examples.REQUESTS["generator"]).encode(),
            JSON | {"Accept": "text/csv"},
            406,
            "not_tabular",
        ),
        ("interpolate?seed=1", SHORTEST, JSON, 422, "unused_field"),
        ("tables", b"{}", JSON, 415, "unsupported_media_type"),
        ("tables?blok=year", b"a", CSV, 422, "invalid_request"),
        (
            "tables",
            b"--x\r\nbroken",
            {"Content-Type": "multipart/form-data; boundary=x"},
            400,
            "not_multipart",
        ),
        ("nothing", b"", JSON, 404, "not_found"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_are_problem_details(server, path, body, headers, status, code):
    reply = server.http.post(f"/v1/{path}", content=body, headers=headers)
    assert (reply.status_code, reply.json()["code"]) == (status, code)
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert set(reply.json()["errors"][0]) == {"pointer", "detail"}


@pytest.mark.parametrize(("coding", "compress"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
def test_compressed_and_chunked_bodies_get_the_same_answer(server, coding, compress):
    body = compress(SHORTEST)
    reply = server.http.post(
        "/v1/interpolate", content=iter([body[:9], body[9:]]), headers=JSON | {"Content-Encoding": coding}
    )
    assert reply.content == server.post("interpolate", examples.SHORTEST).content


def test_csv_by_accept_names_its_warnings_in_a_header(server):
    reply = server.post(
        "interpolate", examples.SHORTEST | {"at": [2]}, headers={"Accept": "application/json;q=0.5, text/*"}
    )
    assert (reply.text, reply.headers["Maxlin-Warnings"]) == ("x,value\r\n2.0,-0.7\r\n", "outside_hull")


def test_fitting_a_file_is_fitting_its_table(server):
    files, options = (
        {"history": (EXAMPLE / "history.csv").read_bytes()},
        {"family": "brown_resnick", "nugget": 0},
    )
    table = server.http.post("/v1/tables", files=files).json()
    direct = server.http.post("/v1/fit", files=files, params=options).json()
    assert (
        direct
        == server.post(
            "fit", options | {name: table[name] for name in ("grid", "history", "times", "quantity")}
        ).json()
    )


def test_hurricane_sandy_along_the_coast(server):
    request = json.loads(real_data("us_coast/request_2012.json").read_text())
    reply = server.post("interpolate", request).json()
    values, mse = np.array(reply["values"], float), np.array(reply["mse"], float)
    assert len(values) == len(mse) == 1000
    assert 0.5 < values.min() < values.max() < 4.1
    assert values[round(1145.7 / 5313.1 * 999)] > 3.2  # New York
    assert 0 == mse[0] < mse.max() < 2


@pytest.mark.parametrize("name", ["us_coast", "swiss_rain"])
def test_real_histories_go_from_upload_to_a_map_without_options(server, name):
    content = real_data(f"{name}/history.csv").read_bytes()
    table, fit = (
        server.http.post(f"/v1/{route}", content=content, headers=CSV).json() for route in ("tables", "fit")
    )
    at = {"start": [650, 215], "stop": [750, 280], "count": 30}
    if name == "us_coast":
        at = np.array(
            list(csv.reader(real_data("us_coast/shore_points.csv").read_text().splitlines()))[1:], float
        ).tolist()
    reply = server.post(
        "interpolate", {"model": fit["model"], "values": table["history"][-10], "at": at, "include": ["mse"]}
    ).json()
    seen = np.array(table["history"], float)
    assert np.nanmin(seen) / 2 < min(reply["values"]) < max(reply["values"]) < np.nanmax(seen)
    assert 0 <= min(reply["mse"]) < max(reply["mse"]) < 2
