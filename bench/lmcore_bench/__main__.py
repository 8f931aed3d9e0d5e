"""Run every benchmark, or the files and tests that are named, and publish: `make bench`.

Each file has a process of its own, so that not even a crash in one loses the others.
"""

from __future__ import annotations

import subprocess
import sys
import time

from lmcore_bench import publish, report, results


def _run(name: str, *arguments: str) -> tuple[str, bool]:
    """A line for the summary, and whether Python succeeded with these arguments."""
    print(f"\n{name}", flush=True)
    start = time.perf_counter()
    status = subprocess.run([sys.executable, *arguments], cwd=publish.ROOT).returncode
    return f"{time.perf_counter() - start:6.0f} s  {name}{' FAILED' if status else ''}", not status


def main(chosen: list[str]) -> int:
    steps = []
    if not chosen:
        files = sorted(publish.ROOT.glob("bench/test_*.py"))
        sources = [file.stem for file in files if file.stem not in results.ON_REQUEST]
        for source in sources:
            results.forget(source)
        chosen = [f"bench/{source}.py" for source in sources]
        steps.append(_run("preparing", "-m", "lmcore_bench.prepare"))
    steps += [_run(name, "-m", "pytest", "-q", "--benchmark-quiet", name) for name in chosen]
    kept = (result for source in publish.sources() for result in results.gather(source)[0])
    print("", *report.table([row for result in kept for row in result.rows]), "", sep="\n")
    print(*(line for line, _ in steps), sep="\n", flush=True)
    return publish.main() or int(not all(has_passed for _, has_passed in steps))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
