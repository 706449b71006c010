"""How long the requests of the limits' tests take to be refused, under their memory cap."""

import time

from maxlin.operations.catalogue import to_json
from tests.integration.oversized import BODIES, JSON, MEMORY_CAP, PAST_A_LIMIT
from tests.servers import serve

if __name__ == "__main__":
    requests = {name: ("interpolate", body()) for name, (body, _) in BODIES.items()}
    requests |= {name: (route, to_json(body())) for name, (route, body, _) in PAST_A_LIMIT.items()}
    with serve(memory=MEMORY_CAP) as server:
        for name, (route, body) in requests.items():
            start = time.perf_counter()
            status = server.http.post(f"/v1/{route}", content=body, headers=JSON).status_code
            print(f"{name:16} {status} after {time.perf_counter() - start:.3f} s")
