from asv_benchmarks.benchmarks.denoising import EFFORTS
from asv_benchmarks.benchmarks.stages import profile
from asv_benchmarks.report.pages import PERFORMANCE, replace_block, table

LIMITS = {
    "Long ℓ1 fits": "its FFTs",
    "Short ℓ1 fit": "its multiply-adds",
    "Long refits": "its FFTs",
    "Matched refit": "its multiply-adds",
    "Edge filter": "its multiply-adds",
    "Mixing": "a copy of its planes",
    "Borders, waves, features and copies": "a copy of its planes",
}


def write():
    profiles = [profile(effort) for effort in EFFORTS]
    rows = [
        [name, limit, *("{:.0f} ({:.1f})".format(*p[name]) if name in p else "–" for p in profiles)]
        for name, limit in LIMITS.items()
    ]
    replace_block(PERFORMANCE, "stages", table(["Stage", "Limit", *EFFORTS], rows))
