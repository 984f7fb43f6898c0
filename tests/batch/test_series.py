"""Which axes of a file are used jointly, and the advice for those that stay a batch."""

import numpy as np
import pytest
import tifffile

import fastrecov
from asv_benchmarks.benchmarks.series_cases import firing_cells, smooth_field
from fastrecov.batch.advice import joint_advice
from fastrecov.batch.layers import with_own_axes
from fastrecov.cli import main
from fastrecov.denoising.settings import check_settings
from fastrecov.files.document import Layer


def layout_of(letters, navigates=False, **options):
    layer = Layer(np.zeros((6, 20, 24, 28)[-len(letters) :]), letters, navigates=navigates)
    return with_own_axes(layer, check_settings(**options)).method(layer.data).layout


@pytest.mark.parametrize(
    ("letters", "options", "batch"),
    [
        ("TYX", {}, ()),
        ("TZYX", {}, ()),
        ("QZYX", {}, ()),
        ("IIX", {"navigates": True}, ()),
        ("TYX", {"sigma": 2}, ()),
        ("TYX", {"noise": fastrecov.NoiseModel(1, stripes=(0, 2), spectrum=np.ones((3, 3)))}, ()),
        ("QYX", {}, (0,)),
        ("IYX", {}, (0,)),
        ("RTYX", {}, (0,)),
        ("TYX", {"axes": (1, 2)}, (0,)),
        ("TYX", {"sigma": np.ones(20)}, (0,)),
    ],
)
def test_time_navigation_and_fourth_axes_are_no_batch(letters, options, batch):
    assert layout_of(letters, **options).batch_axes == batch


def test_a_movie_gains_from_its_time_axis_unless_axes_are_named(tmp_path):
    movie, source, gains = firing_cells(24, 40), tmp_path / "movie.tif", []
    tifffile.imwrite(source, movie.noisy, imagej=True, metadata={"axes": "TYX"})
    for name, options in {"joint.tif": [], "alone.tif": ["--axes", "1,2"]}.items():
        target = tmp_path / name
        assert not main(["denoise", str(source), "-o", str(target), "--dtype", "float32", *options])
        gains.append(movie.gain(tifffile.imread(target)))
    assert gains[0] > gains[1] + 3


def advice_for(frames, **options):
    layer, settings = Layer(frames, "QYX"), check_settings(**options)
    layout = with_own_axes(layer, settings).method(frames).layout
    return joint_advice(layer, frames, settings, layout)


def test_pages_of_one_scene_get_advice_and_others_none():
    rng = np.random.default_rng(0)
    repeats = rng.normal(smooth_field(rng, (40, 40), 1.5), 1, (16, 40, 40))
    assert "pass channel_axis=0" in str(advice_for(repeats))
    assert advice_for(repeats, axes=(1, 2)) is None
    assert advice_for(rng.normal(smooth_field(rng, (16, 40, 40), (0, 1.5, 1.5)))) is None
