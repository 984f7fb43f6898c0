"""The results as text: Markdown to read, and CSV to process."""

import csv
import io
import math

from fastrecov.experiments.catalogue import Results
from fastrecov.experiments.comparison import METHODS


def as_markdown(results: Results) -> str:
    head = ["experiment", "SNR", "trials", *METHODS, "best λ / paper's λ", "in the paper"]
    rows = [head, ["---"] * len(head)]
    for experiment, comparisons in results.items():
        published = "{:g}; Lasso {:g}".format(*experiment.published) if experiment.published else ""
        for snr, found in zip(experiment.snrs, comparisons, strict=True):
            errors = map(_measured, found.means, found.standard_errors)
            setting = [experiment.name, f"{snr:g}", str(found.errors.shape[1])]
            rows.append([*setting, *errors, f"{found.best_factor:.2f}", published])
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"Mean ℓ2 error, ± its standard error.\n\n{table}"


def _measured(mean: float, standard_error: float) -> str:
    digits = max(2 - math.floor(math.log10(mean)), 0) if mean else 0
    spread = "" if math.isnan(standard_error) else f" ± {standard_error:.{digits}f}"
    return f"{mean:.{digits}f}{spread}"


def as_csv(results: Results) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["experiment", "snr", "trials", "method", "mean_error", "standard_error"])
    for experiment, comparisons in results.items():
        for snr, found in zip(experiment.snrs, comparisons, strict=True):
            for method, *figures in zip(METHODS, found.means, found.standard_errors, strict=True):
                cells = ("" if math.isnan(figure) else f"{figure:.6g}" for figure in figures)
                writer.writerow([experiment.name, snr, found.errors.shape[1], method, *cells])
    return text.getvalue()
