"""The baseline for small requests: a FastAPI route that only echoes its body."""

from fastapi import FastAPI

app = FastAPI()


@app.post("/v1/interpolate")
async def echo(body: dict) -> dict:
    return body
