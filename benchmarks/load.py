"""Mixed requests from 32 clients through nginx to two replicas, one of which is killed half way.

    python -m benchmarks.load [REQUESTS]

Everything is on loopback. The clients do not retry, and each reply is compared with the one that the
same request gets in this process.
"""

import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import httpx
import numpy as np
import orjson

from benchmarks.measure import resident
from maxlin.api.examples import REQUESTS
from maxlin.api.jobs import Job, execute
from maxlin.operations.catalogue import to_json
from maxlin.settings import Settings
from tests.servers import nginx, serve

CLIENTS = 32
LONGEST_SECONDS = 900
SHARES = {
    "interpolate": 80,
    "predict": 50,
    "mse": 16,
    "generator": 14,
    "dnorm": 14,
    "return-levels": 14,
    "simulate": 8,
    "validate": 3,
    "fit": 1,
}


def mixture(rng):
    """Different requests, each with its right reply."""
    cases = []
    for route, share in SHARES.items():
        for seed in range(share):
            fields = REQUESTS[route] | {"seed": seed} | ({"calibrate": False} if route == "fit" else {})
            if "at" in fields and route != "generator":
                fields["at"] = rng.uniform(0, 70, 3000 if (route, seed % 20) == ("interpolate", 0) else 4)
            job = Job(route, "application/json", "", "application/json", "", to_json(fields))
            cases.append((route, job.body, orjson.loads(execute(job, Settings()).body)))
    return cases


def run(total):
    """The outcomes by kind, the seconds, and the surviving replica's MiB after each tenth of the run."""
    rng = np.random.default_rng(0)
    cases = mixture(rng)
    order = rng.integers(len(cases), size=total)
    numbers = count()
    memory = []
    with serve() as survivor, serve() as victim, nginx(survivor, victim) as proxy:
        start = time.monotonic()
        family = survivor.family()

        def client(_):
            outcomes = Counter()
            with httpx.Client(base_url=proxy.url, timeout=60, trust_env=False) as http:
                while (number := next(numbers)) < total and time.monotonic() < start + LONGEST_SECONDS:
                    if number == total // 2:
                        for process in victim.family():
                            process.kill()
                    if (number + 1) % (total // 10) == 0:
                        memory.append(round(resident(family)))
                    outcomes[_outcome(http, *cases[order[number]])] += 1
            return outcomes

        with ThreadPoolExecutor(CLIENTS) as threads:
            outcomes = sum(threads.map(client, range(CLIENTS)), Counter())
        return dict(outcomes), time.monotonic() - start, memory


def _outcome(http, route, body, expected):
    try:
        reply = http.post(f"/v1/{route}", content=body, headers={"Content-Type": "application/json"})
    except httpx.TransportError as error:
        return type(error).__name__
    if not reply.is_success:
        return f"status {reply.status_code}"
    return "right" if reply.json() == expected else "wrong"


if __name__ == "__main__":
    requests = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    found, seconds, mebibytes = run(requests)
    print(f"{found} in {seconds:.0f} s\nThe surviving replica, MiB after each tenth: {mebibytes}")
    sys.exit(found != {"right": requests})
