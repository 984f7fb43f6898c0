"""python -m asv_benchmarks.report [targets] [quality] [stages] [terapixel] [trust]"""

import argparse

from asv_benchmarks.report import machine, quality, stages, targets, terapixel, trust
from asv_benchmarks.report.pages import PERFORMANCE, replace_block

PARTS = {
    "targets": targets.write,
    "quality": quality.write,
    "stages": stages.write,
    "terapixel": terapixel.write,
    "trust": trust.write,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Regenerate the manual's figures.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in chosen:
        PARTS[part]()
    replace_block(PERFORMANCE, "machine", machine.describe())
