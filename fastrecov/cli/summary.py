"""What the user learns of a batch: a line for each problem, and the closing line."""

import statistics
import threading
import time
from collections.abc import Iterator

from fastrecov.batch.job import Outcome
from fastrecov.cli import terminal


def _spell_sigmas(sigmas: list[float]) -> str:
    low, high = f"{min(sigmas):.4g}", f"{max(sigmas):.4g}"
    return low if low == high else f"{statistics.median(sigmas):.4g} ({low} to {high})"


def _findings(done: list[Outcome]) -> Iterator[str]:
    """Of several files: the medians, and the first model."""
    done = sorted(done, key=lambda outcome: outcome.source)
    each = [outcome.found for outcome in done]
    first = max(done, key=lambda outcome: outcome.found.is_modelled)
    found, sigmas = first.found, [sigma for one in each for sigma in one.sigmas]
    if not sigmas:
        return
    level = f"sigma {_spell_sigmas(sigmas)}"
    if not found.is_modelled:
        yield f"{level}, white" if found.noise else level
    elif len(sigmas) > 1:
        yield f"{level}, in {first.source if len(done) > 1 else 'one item'} from {found.noise}"
    else:
        noise = str(found.noise)
        yield noise if noise.startswith(f"{level},") else f"{level}, from {noise}"
    if removed := [one.removed for one in each if one.removed is not None]:
        yield f"removed {statistics.median(removed):.4g}"
    if outliers := round(sum(one.removal.outliers for one in each)):
        yield f"{outliers} outlier{'s' * (outliers > 1)}"
    if gains := [one.implied_gain for one in each if one.implied_gain is not None]:
        yield f"implied gain {statistics.median(gains):.1f} dB"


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
        rate = sum(outcome.pixels for outcome in done) / seconds / 1e6
        parts = [*_findings(done), f"{seconds:.2f} s, {rate:.3g} megapixels a second"]
        return f"{line}: {'; '.join(parts)}"
