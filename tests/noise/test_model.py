"""`NoiseModel`: its checks, its file, and denoising under one that is given."""

import json
import pickle

import dask.array as da
import numpy as np
import pytest

from asv_benchmarks.benchmarks.noise_kinds import coloured, gain, make
from fastrecov import Denoiser, NoiseModel, NoiseModelWarning, denoise, estimate_noise
from fastrecov.denoising import method

MODELS = [
    NoiseModel(),
    NoiseModel([1, 2, 3], gain=[0.1, 0.2, 0.3], offset=-5),
    NoiseModel(np.ones((4, 5)), spectrum=[[1, 2, 3]], stripes=[0, 2]),
    NoiseModel(1, speckle=0.5, levels=[np.ones((2, 1))], shape=(8, 8)),
    NoiseModel(1, curve=[[0, 1], [1, 2]], mixing=[[1, 1j], [0, 1]]),
]


@pytest.mark.parametrize("model", MODELS)
def test_a_model_comes_back_from_its_file_and_from_a_pickle(model, tmp_path):
    model.save(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["version"] == 1
    assert NoiseModel.load(tmp_path / "model.json") == model
    assert pickle.loads(pickle.dumps(model)) == model
    assert "\n" not in repr(model)


def test_a_file_of_version_1_opens(tmp_path):
    (path := tmp_path / "camera.json").write_text(
        '{"format": "fastrecov noise model", "version": 1, "sigma": 3.0, "gain": 2.0, "speckle": '
        '0.0, "offset": 100.0, "spectrum": [[1.0, 0.5]], "curve": null, "stripes": null, '
        '"mixing": null, "levels": [], "shape": null}'
    )
    assert NoiseModel.load(path) == NoiseModel(3, gain=2, offset=100, spectrum=[[1, 0.5]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"format": "fastrecov noise model", "vers', "not whole JSON"),
        (pickle.dumps(NoiseModel(1)), "not whole JSON"),
        (b"[1, 2]", "lacks"),
        (b'{"format": "fastrecov noise model", "version": 2, "sigma": 1}', "version 2"),
        (b'{"format": "fastrecov noise model", "version": 1, "sigma": -1}', "negative"),
        (b'{"format": "fastrecov noise model", "version": 1, "sigma": 1, "hue": 1}', "hue"),
    ],
)
def test_a_damaged_file_is_named(content, cause, tmp_path):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(ValueError, match=f"bad.json is damaged.*{cause}"):
        NoiseModel.load(tmp_path / "bad.json")


def test_saving_does_not_replace_another_kind_of_file(tmp_path):
    (path := tmp_path / "data.tif").write_bytes(b"precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        NoiseModel(1).save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("data.tif", b"precious")]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sigma": -1}, "sigma must be at least 0"),
        ({"gain": -1}, "gain must be at least 0"),
        ({"sigma": np.nan}, "sigma must be finite"),
        ({"spectrum": [1, -1]}, "spectrum must be at least 0"),
        ({"spectrum": [0, 0]}, "some power"),
        ({"mixing": [[1, 2]]}, "square"),
        ({"curve": [[1, 0], [1, 1]]}, "must rise"),
    ],
)
def test_an_impossible_model_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        NoiseModel(**fields)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (NoiseModel(np.ones((7, 7))), "does not broadcast"),
        (NoiseModel(gain=[1, 2, 3]), "3 channels, not 1"),
        (NoiseModel(1, spectrum=np.ones((4, 4, 4))), "spectrum has 3 axes"),
        (NoiseModel(1, levels=[np.ones((2, 1))], shape=(8, 8)), r"shape \(8, 8\)"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_before_any_work(model, message):
    with pytest.raises(ValueError, match=f"model in noise does not fit.*{message}"):
        denoise(da.zeros((20, 30)), noise=model)


def test_sigma_and_a_model_exclude_each_other():
    with pytest.raises(ValueError, match="give only one"):
        denoise(np.zeros(50), 1, noise=NoiseModel(1))


def test_a_white_model_is_a_sigma():
    noisy = make("white")[1]
    np.testing.assert_array_equal(denoise(noisy, noise=NoiseModel(0.15)), denoise(noisy, 0.15))


def test_a_map_of_sigma_matches_dividing_by_it():
    clean, noisy, _ = make("rising_with_depth")
    level = np.linspace(0.04, 0.3, len(clean))[:, None]
    by_hand = level * denoise((noisy - noisy.mean()) / level, 1) + noisy.mean()
    told = denoise(noisy, noise=NoiseModel(level))
    assert gain(clean, noisy, told) > gain(clean, noisy, by_hand) - 0.5


def test_a_spectrum_does_as_well_as_whitening_by_hand():
    clean, noisy, _ = make("scan_lag")
    power = np.abs(1 - 0.6 * np.exp(2j * np.pi * np.fft.fftfreq(clean.shape[1]))) ** -2
    root = np.sqrt(power / power.mean())
    white = np.fft.ifft(np.fft.fft(noisy) / root).real
    by_hand = np.fft.ifft(np.fft.fft(denoise(white, 0.15)) * root).real
    told = denoise(noisy, noise=NoiseModel(0.15, spectrum=power[None]))
    assert gain(clean, noisy, told) > gain(clean, noisy, by_hand) - 0.5


def test_counts_do_as_well_as_anscombe_s_transform_by_hand():
    clean, noisy, _ = make("camera")
    root = 2 * np.sqrt(((noisy - 200) / 3.3 + 3 / 8 + 16 / 3.3**2).clip(0))
    by_hand = 200 + 3.3 * (denoise(root, 1) ** 2 / 4 - 1 / 8 - 16 / 3.3**2)
    told = denoise(noisy, noise=NoiseModel(4, gain=3.3, offset=200))
    assert gain(clean, noisy, told) > gain(clean, noisy, by_hand) - 0.2


def test_a_model_far_too_strong_warns():
    with pytest.warns(NoiseModelWarning, match="does not fit the noise model"):
        denoise(make("white")[1], noise=NoiseModel(3))


def test_a_model_far_too_weak_warns():
    with pytest.warns(NoiseModelWarning, match="does not fit the noise model"):
        denoise(make("white")[1], noise=NoiseModel(0.02))


def test_a_denoiser_carries_its_model_through_a_pickle():
    noisy = make("stripes")[1]
    denoiser = Denoiser(noise=estimate_noise(noisy), effort="fast", repair=True)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(denoiser))(noisy), denoiser(noisy))


@pytest.fixture(scope="module")
def tiled():
    """Blurred counts, in more than one tile."""
    rng, (r, c) = np.random.default_rng(0), np.indices((40, 24_000))
    clean = 30 + 20 * np.cos(0.4 * r + 0.2 * c)
    noise = coloured(rng, clean.shape, lambda u, v: 0.03 + np.exp(-20 * (u * u + v * v)))
    noisy = (clean + np.sqrt(clean) * noise).astype(np.float32)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(method, "tile_geometry", lambda *_: ((40, 8192), (0, 256)))
        yield clean, noisy, denoise(noisy, effort="fast", workers=1)


def test_neither_workers_nor_chunks_change_a_bit(tiled):
    _, noisy, expected = tiled
    np.testing.assert_array_equal(denoise(noisy, effort="fast", workers=3), expected)
    lazy = denoise(da.from_array(noisy, chunks=(25, 7000)), effort="fast")
    np.testing.assert_array_equal(lazy.compute(), expected)


def test_tiles_leave_no_seams(tiled):
    clean, noisy, estimate = tiled
    assert gain(clean, noisy, estimate) > 12
    errors = np.square(estimate - clean)
    for joint in (8192, 16_384):
        assert errors[:, joint - 8 : joint + 8].mean() < 3 * errors.mean()


def test_a_variance_is_of_one_channel_however_many_signals_there_are():
    model = NoiseModel([1, 2, 3])
    np.testing.assert_array_equal(model.variance([10, 10, 10]), [1, 1, 1])
    np.testing.assert_array_equal(model.variance([10, 10, 10], channel=2), [9, 9, 9])
    with pytest.raises(ValueError, match="channel is 3: give one from 0 to 2"):
        model.variance(10, channel=3)


@pytest.mark.parametrize("place", range(3))
def test_a_level_with_other_axes_is_named_wherever_it_is(place):
    levels = [np.ones(4) if n == place else np.ones((2, 2)) for n in range(3)]
    with pytest.raises(ValueError, match=rf"levels\[{place}\] has 1 axes, and 2 are filtered"):
        denoise(np.zeros((20, 30)), noise=NoiseModel(1, levels=levels))
