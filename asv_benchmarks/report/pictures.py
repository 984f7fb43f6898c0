import io

from matplotlib.figure import Figure
from PIL import Image

import fastrecov
from asv_benchmarks.benchmarks import cases, peers
from asv_benchmarks.benchmarks.common import SMALL
from asv_benchmarks.benchmarks.denoising import EFFORTS
from asv_benchmarks.report.pages import IMAGES


def _save(figure, name):
    """With a palette, to keep the repository small."""
    figure.savefig(drawn := io.BytesIO(), dpi=100)
    if not SMALL:
        Image.open(drawn).convert("RGB").quantize(128).save(IMAGES / name, optimize=True)


def quality_against_time(groups):
    figure, legend = Figure((11, 7.2), layout="constrained"), {}
    for axes, (title, results) in zip(figure.subplots(2, 3).flat, groups.items(), strict=True):
        gains, times = zip(*(results[effort] for effort in EFFORTS), strict=True)
        (legend["fastrecov: fast, standard, best"],) = axes.plot(times, gains, "o-", color="black")
        for index, (peer, marker) in enumerate(zip(peers.PEERS, "sv^<DPX*hp", strict=True)):
            if result := results.get(peer):
                (legend[peer],) = axes.plot(
                    result.time, result.gain, marker, color=f"C{index}", ms=8
                )
        axes.set(title=title, xscale="log", xlabel="µs a sample", ylabel="gain, dB")
        axes.grid(alpha=0.3)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    _save(figure, "quality-against-time.png")


def comparison(peer):
    case, figure = cases.load("lattice"), Figure((9.6, 3.5), layout="constrained")
    theirs, ours = peers.settings(peer, case)[0](), fastrecov.denoise(case.noisy, case.sigma)
    panels = {
        "Noisy": case.noisy,
        f"BM3D: {case.gain(theirs):+.1f} dB": theirs,
        f"fastrecov: {case.gain(ours):+.1f} dB": ours,
    }
    for axes, (title, image) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(
            image[-160:, -200:][:, :160], cmap="gray", vmin=80, vmax=240, interpolation="none"
        )
        axes.set_title(title)
        axes.set_axis_off()
    _save(figure, "comparison.png")
