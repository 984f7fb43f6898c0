"""The estimate of sigma, on signals that fool simpler ones."""

import numpy as np
import pytest
from skimage import data

from fastrecov import estimate_sigma
from fastrecov.engine.tiles import box_shape
from fastrecov.noise.samples import sample_boxes
from fastrecov.noise.white import noise_level
from tests.denoising.samples import Sliced, noisy, waves

pytestmark = pytest.mark.filterwarnings("error")

ROWS, COLUMNS = np.indices((256, 256))
TIME = np.arange(8192)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("shape", "bias"),
    [
        ((100,), 0.06),
        ((16, 16), 0.04),
        ((4096,), 0.015),
        ((90, 90), 0.015),
        ((20,) * 3, 0.015),
        ((3, 3000), 0.015),
    ],
)
def test_it_is_unbiased_on_pure_noise(shape, bias, dtype):
    found = [noise_level(noisy(np.zeros(shape, dtype), 1, seed)) for seed in range(40)]
    assert np.mean(found) == pytest.approx(1, abs=bias)


def test_it_is_never_much_too_low():
    assert min(noise_level(noisy(waves((256, 256), 1), 1, seed)) for seed in range(60)) > 0.975


STRUCTURES = {
    "finest fringes": np.cos(np.pi * ROWS + 2.9 * COLUMNS) + np.cos(3.1 * COLUMNS),
    "checkerboard": 1.0 * ((ROWS // 5 + COLUMNS // 5) % 2),
    "zone plate": np.cos(np.pi * (ROWS**2 + COLUMNS**2) / 512),
    "chirp": np.cos(np.pi * TIME**2 / (2 * TIME.size)),
    "decay": np.exp((2.8j - 1e-3) * TIME) + np.exp((-0.4j - 3e-3) * TIME),
    "volume": waves((32, 32, 32), 1),
    "disc": 1.0 * (np.hypot(ROWS - 128, COLUMNS - 100) < 70),
}


@pytest.mark.parametrize("sigma", [0.01, 0.3, 3])
@pytest.mark.parametrize("name", STRUCTURES)
def test_structure_is_not_taken_for_noise(name, sigma):
    assert estimate_sigma(noisy(STRUCTURES[name], sigma)) == pytest.approx(sigma, rel=0.07)


@pytest.mark.parametrize(
    ("name", "sigma"), [("camera", 10), ("brick", 10), ("gravel", 25), ("astronaut", 15)]
)
def test_photographs_and_textures(name, sigma):
    y = noisy(getattr(data, name)(), sigma)
    assert estimate_sigma(y) == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize("name", ["finest fringes", "decay", "volume", "disc"])
def test_noiseless_data_has_next_to_none(name):
    assert estimate_sigma(STRUCTURES[name]) < 1e-3


@pytest.mark.parametrize("width", [3, 40, 300])
@pytest.mark.parametrize(
    "border", [{"constant_values": 0}, {"constant_values": 255}, {"mode": "edge"}]
)
def test_padding_is_left_out(border, width):
    y = np.rint(noisy(120 + waves((100, 100), 20), 8)).astype(np.uint8)
    assert estimate_sigma(np.pad(y, width, **border)) == pytest.approx(8, rel=0.06)


def test_clipping_is_left_out():
    y = np.clip(noisy(2.0 * COLUMNS - 100, 20), 0, 255)
    assert estimate_sigma(y) == pytest.approx(20, rel=0.06)


@pytest.mark.parametrize("sigma", [0.6, 1.5])
def test_noise_of_about_one_count(sigma):
    y = np.rint(noisy(ROWS / 7, sigma))
    assert estimate_sigma(y) == pytest.approx(np.sqrt(sigma**2 + 1 / 12), rel=0.05)


@pytest.mark.parametrize("share", [0.001, 0.1, 0.3])
@pytest.mark.parametrize("shape", [(8000,), (128, 128), (24, 24, 24)])
def test_scattered_missing_samples_do_not_leak_signal(shape, share):
    y = noisy(waves(shape, 10))
    y[np.random.default_rng(1).random(shape) < share] = np.nan
    assert estimate_sigma(y) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("shape", "missing"),
    [
        ((8000,), np.arange(8000) % 200 > 20),
        ((256, 256), COLUMNS > 7),
        ((256, 256), np.random.default_rng(1).random((256, 256)) < 0.85),
    ],
    ids=["short bursts", "a narrow strip", "sparse sampling"],
)
def test_mostly_missing_data(shape, missing):
    y = np.where(missing, np.nan, noisy(waves(shape)))
    assert estimate_sigma(y) == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize("shape", [(8000,), (256, 256)])
def test_stars_in_every_patch_are_not_taken_for_noise(shape):
    stars = 300 * (np.random.default_rng(1).random(shape) < 0.02)
    assert estimate_sigma(noisy(stars)) == pytest.approx(1, rel=0.1)


def test_noise_well_under_one_count_is_not_taken_for_padding():
    y = np.rint(noisy(np.zeros((200, 200)), 0.28))
    assert estimate_sigma(y) == pytest.approx(y.std(), rel=0.2)
    assert estimate_sigma(1 * data.horse()) == 0


def test_channels_are_pooled_over_those_with_noise():
    y = noisy(np.zeros((100, 100, 3))) * [3, 4, 0]
    assert estimate_sigma(y, per_channel=True) == pytest.approx([3, 4, 0], rel=0.05)
    assert estimate_sigma(y) == pytest.approx(np.sqrt(12.5), rel=0.05)


def test_only_a_sample_of_a_large_image_is_read():
    y = Sliced(np.random.default_rng(0).standard_normal((4000, 2500), np.float32))
    assert estimate_sigma(y) == estimate_sigma(y.array) == pytest.approx(1, rel=0.02)
    assert sum(np.prod(box_shape(box)) for box in y.reads) < y.array.size / 8


@pytest.mark.parametrize("shape", [(10**9,), (10**5, 10**5), (5, 10**8), (10**8, 5), (4000,) * 3])
def test_the_sample_is_bounded_and_spans_the_item(shape):
    boxes = sample_boxes(shape)
    assert sum(np.prod(box_shape(box)) for box in boxes) < 2e6
    for axis, length in enumerate(shape):
        assert 0 <= min(box[axis].start for box in boxes) < 0.1 * length
        assert 0.9 * length < max(box[axis].stop for box in boxes) <= length
