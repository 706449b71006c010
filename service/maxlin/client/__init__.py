"""The Python client. It needs httpx, NumPy and orjson, and loads nothing of the server."""
