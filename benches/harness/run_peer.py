"""Calls or times one function of a suite's `peer.py`, and prints the answer as JSON."""

import contextlib
import importlib
import importlib.metadata
import json
import math
import platform
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info  # type: ignore[import-untyped]

Work = Callable[[], Any]


def fastest_call(work: Work, now: Callable[[], float], seconds: float) -> dict[str, Any]:
    """Repeats the work for some seconds, at least once, as the Rust side does."""
    began, best = now(), math.inf
    while True:
        start = now()
        value = work()
        end = now()
        best = min(best, end - start)
        if end - began >= seconds:
            return {"seconds": best, "value": value}


def fastest_variant(work: Work | dict[str, Work], cpu_time: bool, seconds: float) -> dict[str, Any]:
    """Times each way of doing the work, and keeps the fastest."""
    now = time.process_time if cpu_time else time.perf_counter
    if callable(work):
        return fastest_call(work, now, seconds)
    timings = [fastest_call(way, now, seconds) | {"variant": name} for name, way in work.items()]
    for timing in timings:
        print(f"  {timing['variant']}: {timing['seconds']:.3g} s", file=sys.stderr)
    return min(timings, key=lambda timing: timing["seconds"])


def versions(folder: Path) -> list[str]:
    """The interpreter, the required packages, and each BLAS with the kernel that it chose."""
    names = re.findall(r"^\w[\w.-]*", (folder / "requirements.txt").read_text(), re.MULTILINE)
    found = [f"Python {platform.python_version()}"]
    found += [f"{name} {importlib.metadata.version(name)}" for name in names]
    for pool in threadpool_info():
        if pool["user_api"] == "blas":
            kernel = pool.get("architecture", "default")
            found.append(f"{pool['internal_api']} {pool['version']} ({kernel} kernel, threads: {pool['num_threads']})")
    return found


def main() -> None:
    request = json.loads(Path(sys.argv[1]).read_text())
    sys.path.insert(0, request["folder"])
    with contextlib.redirect_stdout(sys.stderr):
        result = getattr(importlib.import_module("peer"), request["function"])(**request["arguments"])
        if request["timed"]:
            result = fastest_variant(result, request["cpu_time"], request["seconds"])
    reply = {"result": result, "peers": versions(Path(request["folder"]))}
    print(json.dumps(reply, allow_nan=False, default=lambda array: array.tolist()))


if __name__ == "__main__":
    main()
