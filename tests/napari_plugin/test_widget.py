"""The plug-in in a real window, driven by clicks."""

import os
import threading

import dask.array as da
import numpy as np
import pytest
from napari import Viewer
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt

import fastrecov
from fastrecov.napari import job
from tests.denoising.samples import Sliced, noisy, rms, waves

NOISY = noisy(waves((96, 128))).astype(np.float32)
PLACE = {"scale": (0.5, 0.25), "translate": (10, -3), "rotate": 20, "units": ("um", "um")}
WORDS = "error", "removed", "denoised"
COMPILED = 600_000  # milliseconds


@pytest.fixture(scope="module")
def window(qapp):
    viewer = Viewer()
    viewer.window.resize(1280, 760)
    yield viewer, viewer.window.add_plugin_dock_widget("fastrecov", "Denoise")[1]
    viewer.close()


@pytest.fixture
def viewer(window):
    yield window[0]
    window[0].layers.clear()
    window[0].dims.ndisplay = 2


@pytest.fixture
def widget(window):
    window[1].effort.setCurrentText("fast")
    return window[1]


@pytest.fixture
def press(qtbot, widget):
    def press(button):
        qtbot.mouseClick(button, Qt.LeftButton)
        qtbot.waitUntil(widget.whole.isEnabled, timeout=COMPILED)

    return press


def look_at(viewer, layer, pixel, zoom):
    camera = viewer.scene.camera
    camera.center, camera.zoom = layer.data_to_world(pixel)[-2:], zoom
    viewer.screenshot(flash=False)


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_the_whole_gives_three_layers_where_the_input_is(viewer, widget, press):
    source = viewer.add_image(NOISY.copy(), name="scan", colormap="green", **PLACE)
    press(widget.whole)
    assert names(viewer) == ["scan", *(f"scan {word}" for word in WORDS)]
    estimate, error = fastrecov.denoise(NOISY, effort="fast", return_error=True)
    for layer, data in zip(viewer.layers, [NOISY, error, NOISY - estimate, estimate], strict=True):
        assert_array_equal(layer.data, data)
        assert_allclose(layer.data_to_world((7, 90)), source.data_to_world((7, 90)))
        assert (layer.units, tuple(layer.scale)) == (source.units, PLACE["scale"])
    assert viewer.layers[-1].colormap.name == "green"
    assert viewer.layers[-1].contrast_limits == source.contrast_limits
    assert "sigma" in widget.report.toPlainText()
    assert widget.report.toPlainText().count("filtered") == 2
    assert widget.layer.currentText() == "scan"


@pytest.mark.parametrize("multiscale", [False, True])
def test_a_preview_covers_what_is_visible_and_is_replaced(viewer, widget, press, multiscale):
    clean = waves((400, 500))
    y = noisy(clean)
    source = viewer.add_image([y, y[::2, ::2]] if multiscale else y, name="scan", **PLACE)
    for pixel in [(150, 200), (300, 380)]:
        look_at(viewer, source, pixel, 30)
        press(widget.preview)
        assert names(viewer) == ["scan", *(f"scan preview {word}" for word in WORDS)]
        shown = viewer.layers[-1]
        corner = np.rint(source.world_to_data(shown.data_to_world((0, 0)))).astype(int)
        box = tuple(map(slice, corner, corner + shown.data.shape))
        assert_allclose(shown.data + viewer.layers[-2].data, y[box], atol=1e-9)
        assert_allclose(corner + np.divide(shown.data.shape, 2), pixel, atol=2)
        assert shown.data.size < y.size / 4
        assert rms(shown.data - clean[box]) < 0.3
    assert widget.layer.count() == 1
    press(widget.whole)
    assert names(viewer) == ["scan", *(f"scan {word}" for word in WORDS)]
    assert viewer.layers[-1].data.shape == y.shape


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_the_preview_of_a_long_movie_is_bounded(viewer, ndisplay):
    movie = viewer.add_image(da.zeros((500, 600, 700), dtype="u1"), contrast_limits=(0, 1))
    viewer.dims.set_point(0, 300)
    viewer.dims.ndisplay = ndisplay
    box = job.visible_box(movie, viewer)
    assert 1e6 < movie.data[box].size <= 1 << 21
    assert ndisplay == 3 or box[0].start + 3 < 300 < box[0].stop - 3


def test_a_colour_picture_keeps_its_type_and_alpha(viewer, widget, press):
    clean = 128 + 20 * waves((64, 64))[..., None] * [1, 0.5, -1, 0]
    picture = noisy(clean, 10).clip(0, 255).astype(np.uint8)
    viewer.add_image(da.from_array(picture), rgb=True)
    press(widget.whole)
    result = viewer.layers[-1]
    assert (result.rgb, result.data.dtype) == (True, np.uint8)
    assert_array_equal(result.data[..., 3], picture[..., 3])
    assert rms((result.data - clean)[..., :3]) < 5
    assert "colour: channels" in widget.report.toPlainText()


def test_the_window_lives_while_it_works_and_cancel_stops_it(viewer, widget, qtbot):
    """The worker cannot read the data until Cancel was clicked, so the click comes in time."""
    allowed, threads = threading.Event(), set()

    class Slow(Sliced):
        ndim, size = NOISY.ndim, NOISY.size

        def __getitem__(self, box):
            if threading.current_thread() is not threading.main_thread():
                threads.add(threading.current_thread())
                assert allowed.wait(60)
            return super().__getitem__(box)

    viewer.add_image(Slow(NOISY), contrast_limits=(-5, 5))
    qtbot.mouseClick(widget.whole, Qt.LeftButton)
    qtbot.waitUntil(lambda: bool(threads), timeout=COMPILED)
    assert widget.progress.isVisible()
    assert not widget.whole.isEnabled()
    qtbot.mouseClick(widget.cancel, Qt.LeftButton)
    allowed.set()
    qtbot.waitUntil(widget.whole.isEnabled, timeout=COMPILED)
    assert (widget.report.toPlainText(), len(viewer.layers)) == ("Cancelled.", 1)


def test_progress_is_shown(viewer, widget, press):
    viewer.add_image(NOISY)
    values = []
    widget.progress.valueChanged.connect(values.append)
    press(widget.whole)
    assert values == sorted(values)
    assert 0 < values[-2] < values[-1] == widget.progress.maximum()


def test_a_warning_and_a_refusal_are_shown(viewer, widget, press, monkeypatch):
    denoiser = fastrecov.Denoiser
    viewer.add_image(NOISY)
    weak = fastrecov.NoiseModel(0.001)
    monkeypatch.setattr(fastrecov, "Denoiser", lambda **own: denoiser(noise=weak, **own))
    press(widget.whole)
    assert "Warning" in widget.report.toPlainText()
    viewer.layers.clear()
    viewer.add_image(NOISY > 0)
    press(widget.whole)
    assert "convert it to float" in widget.report.toPlainText()
    assert len(viewer.layers) == 1


def test_a_layer_that_is_out_of_view_has_no_preview(viewer, widget, press):
    look_at(viewer, viewer.add_image(NOISY), (5000, 0), 5)
    press(widget.preview)
    assert "is in view" in widget.report.toPlainText()


def test_the_list_follows_the_image_layers(viewer, widget):
    assert not widget.whole.isEnabled()
    first, second = viewer.add_image(NOISY, name="a"), viewer.add_image(NOISY, name="b")
    viewer.add_points([[1, 1]])
    widget.layer.setCurrentIndex(1)
    second.name = "c"
    assert (widget.layer.count(), widget.layer.currentText()) == (2, "c")
    viewer.layers.remove(first)
    assert (widget.layer.count(), widget.layer.currentText()) == (1, "c")


def cells(frames=24, side=192):
    """A movie of ring-shaped cells that flash, at a few photons a pixel."""
    rng, (rows, columns) = np.random.default_rng(4), np.indices((side, side))
    rate = np.full((frames, side, side), 0.6)
    for row, column, radius, phase in rng.uniform([0, 0, 5, 0], [side, side, 11, 7], (45, 4)):
        ring = np.exp(-(((np.hypot(rows - row, columns - column) - radius) / 2.5) ** 2))
        rate += np.multiply.outer(2.5 + 2 * np.sin(0.3 * np.arange(frames) + phase), ring)
    return rng.poisson(rate).astype(np.uint16)


def test_a_preview_is_drawn_over_the_input(viewer, widget, press, qtbot):
    """With FASTRECOV_SCREENSHOT set to a file, this also makes the manual's picture."""
    labels = {"axis_labels": ("t", "y", "x"), "contrast_limits": (0, 8), "scale": (1, 0.2, 0.2)}
    movie = viewer.add_image(cells(), name="cells", **labels)
    look_at(viewer, movie, (0, 96, 130), 40)
    press(widget.preview)

    def roughness():
        return rms(np.diff(viewer.screenshot(flash=False)[5:-5, 5:-5, 0].astype(float)))

    with_preview, viewer.layers[-1].visible = roughness(), False
    assert with_preview < roughness() / 2
    if path := os.environ.get("FASTRECOV_SCREENSHOT"):
        viewer.layers[-1].visible = True
        look_at(viewer, movie, (0, 96, 96), 16)
        qtbot.wait(1000)
        viewer.screenshot(path, canvas_only=False, flash=False)
    assert "t: " in widget.report.toPlainText()
