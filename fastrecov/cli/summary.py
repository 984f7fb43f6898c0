"""What the user learns of a batch: a line for each problem, the report, and the closing line."""

import json
import statistics
import threading
import time
from typing import TextIO

from fastrecov.cli import terminal
from fastrecov.cli.work import Outcome


def _spell_sigmas(sigmas: list[float]) -> str:
    low, high = f"{min(sigmas, default=0):.4g}", f"{max(sigmas, default=0):.4g}"
    return low if low == high else f"{statistics.median(sigmas):.4g} ({low} to {high})"


def _record(outcome: Outcome) -> dict[str, object]:
    return {
        "input": str(outcome.source),
        "output": str(outcome.target),
        "status": outcome.status,
        "sigma": outcome.sigmas[0] if len(outcome.sigmas) == 1 else outcome.sigmas or None,
        "pixels": outcome.pixels,
        "seconds": round(outcome.seconds, 4),
        "warnings": outcome.warnings,
        "error": outcome.error,
    }


class Summary:
    def __init__(self, files: int, report: TextIO | None) -> None:
        self._files, self._report = files, report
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
            if self._report:
                print(json.dumps(_record(outcome)), file=self._report, flush=True)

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
        sigmas = _spell_sigmas([sigma for outcome in done for sigma in outcome.sigmas])
        rate = sum(outcome.pixels for outcome in done) / seconds / 1e6
        return f"{line}: sigma {sigmas}, {seconds:.2f} s, {rate:.3g} megapixels a second"
