"""What the user learns of a batch: a line for each problem, and the closing line."""

import statistics
import threading
import time

from fastrecov.batch.job import Outcome
from fastrecov.cli import terminal


def _spell_sigmas(sigmas: list[float]) -> str:
    low, high = f"{min(sigmas):.4g}", f"{max(sigmas):.4g}"
    return low if low == high else f"{statistics.median(sigmas):.4g} ({low} to {high})"


class Summary:
    def __init__(self, files: int) -> None:
        self._files = files
        self._start, self._lock = time.perf_counter(), threading.Lock()
        self.outcomes: dict[str, list[Outcome]] = {"done": [], "skipped": [], "failed": []}

    def add(self, outcome: Outcome) -> None:
        """From any thread."""
        with self._lock:
            self.outcomes[outcome.status].append(outcome)
            for warning in outcome.warnings:
                terminal.say(f"{outcome.source}: warning: {warning}")
            if outcome.error:
                terminal.say(f"{outcome.source}: {outcome.error}")

    def caption(self) -> str:
        finished = sum(map(len, self.outcomes.values()))
        return f"{finished} of {self._files} files, " if self._files > 1 else ""

    def closing_line(self) -> str | None:
        """None for a lone file that failed, which has had its line."""
        done, skipped, failed = self.outcomes.values()
        if self._files == 1 and not skipped:
            if failed:
                return None
            line = str(done[0].target)
        else:
            line = f"{len(done)} of {self._files} files denoised"
            line += f", {len(skipped)} skipped (the output exists)" if skipped else ""
            line += f", {len(failed)} failed" if failed else ""
        if not done:
            return line
        seconds = time.perf_counter() - self._start
        if sigmas := [sigma for outcome in done for sigma in outcome.sigmas]:
            line += f": sigma {_spell_sigmas(sigmas)},"
        else:
            line += ":"
        rate = sum(outcome.pixels for outcome in done) / seconds / 1e6
        return f"{line} {seconds:.2f} s, {rate:.3g} megapixels a second"
