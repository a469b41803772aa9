"""Timing, peak memory, and printing."""

import os
import subprocess
import sys
import time


def fastest(work, repeats=3):
    """The least seconds that `work` takes after a warm-up, and its result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times), result


def process(*arguments, **environment):
    """Run Python: its seconds, the peak of its and its workers' summed memory in MB, its output."""
    import psutil

    start, peak = time.perf_counter(), 0
    command = [sys.executable, *map(str, arguments)]
    with psutil.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    ) as child:
        while True:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in (child, *child.children())))
                output = child.communicate(timeout=0.1)[0]
                break
            except (subprocess.TimeoutExpired, psutil.NoSuchProcess):
                continue
    if child.returncode:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, peak / 1e6, output


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        cells = (
            cell if isinstance(cell, str) else f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"
            for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)
