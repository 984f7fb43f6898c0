"""Generated data under each kind of noise that instruments make. The tests use it too."""

import io

import numpy as np
from scipy import ndimage, signal

KINDS = {}  # name: a function of a generator that gives (clean, noisy, options for denoise)


def kind(make):
    KINDS[make.__name__] = make
    return make


def make(name, seed=0):
    clean, noisy, *options = KINDS[name](np.random.default_rng(seed))
    return clean, noisy, dict(*options)


def gain(clean, noisy, estimate):
    """In dB."""
    before, after = (np.mean(np.abs(a - 1.0 * clean) ** 2) for a in (noisy, estimate))
    return float(10 * np.log10(before / after))


def picture(shape=(176, 208)):
    """From 0 to 1: bent fringes, a slope and a disc."""
    r, c = np.indices(shape)
    fringes = np.cos(0.37 * r + 0.21 * c + 2 * np.sin(c / 45))
    disc = np.hypot(r - 0.4 * shape[0], c - 0.6 * shape[1]) < 0.2 * shape[0]
    return 0.22 + 0.2 * fringes + 0.3 * r / shape[0] + 0.28 * disc


def song(length=40_000):
    t = np.arange(length)
    return np.sin(t / 1100).clip(0) * sum(np.sin(0.09 * k * t) / k for k in range(1, 7))


def coloured(rng, shape, power):
    """Noise of variance 1. `power` is a function of the frequency along each axis."""
    frequencies = np.ix_(*map(np.fft.fftfreq, shape))
    noise = np.fft.ifftn(np.fft.fftn(rng.normal(size=shape)) * np.sqrt(power(*frequencies))).real
    return noise / noise.std()


def _in_colour(rng, power):
    x = picture()
    return x, x + 0.15 * coloured(rng, x.shape, power)


@kind
def white(rng):
    return (x := picture()), rng.normal(x, 0.15)


@kind
def counts(rng):
    return (x := 12 * picture() ** 2), rng.poisson(x).astype(np.uint16)


@kind
def sparse_counts(rng):
    return (x := 0.03 * picture()), rng.poisson(x).astype(np.uint8)


@kind
def camera(rng):
    rate = 80 * picture() ** 2
    return 200 + 3.3 * rate, rng.normal(200 + 3.3 * rng.poisson(rate), 4)


@kind
def blurred_counts(rng):
    rate = 25 * picture()
    return [50 + 4.1 * ndimage.gaussian_filter(1.0 * a, 0.7) for a in (rate, rng.poisson(rate))]


@kind
def diffraction(rng):
    r, c = np.indices((160, 160))
    discs = (80, 80, 600), (30, 60, 40), (130, 100, 40)
    x = 0.5 + sum(top / (1 + np.exp(np.hypot(r - i, c - j) - 20)) for i, j, top in discs)
    return x, rng.poisson(x)


@kind
def small_patterns(rng):
    r, c = np.indices((24, 24))
    x = np.broadcast_to(0.2 + 40 * (np.hypot(r - 11, c - 13) < 4), (12, 24, 24))
    return x, rng.poisson(x), {"axes": (1, 2)}


@kind
def speckle(rng):
    return (x := 100 * picture()), x * rng.exponential(size=x.shape)


@kind
def magnitude(rng):
    r, c = np.indices((176, 208))
    x = (np.hypot(r - 88, c - 104) < 84) * (1 + picture())
    return x, np.abs(x + 0.15 * (rng.normal(size=x.shape) + 1j * rng.normal(size=x.shape)))


@kind
def blur(rng):
    return _in_colour(rng, lambda u, v: 0.01 + np.exp(-30 * (u * u + v * v)))


@kind
def scan_lag(rng):
    return _in_colour(rng, lambda u, v: np.abs(1 - 0.6 * np.exp(2j * np.pi * v)) ** -2 + 0 * u)


@kind
def tomography(rng):
    return _in_colour(rng, lambda u, v: np.hypot(u, v) * np.sinc(np.hypot(u, v)) ** 2)


@kind
def pink(rng):
    return (x := song()), x + 0.2 * coloured(rng, x.shape, lambda f: 1 / (np.abs(f) + 1e-3))


@kind
def empty_band(rng):
    t = np.arange(3000)[:, None]
    x = np.exp((2j * np.pi * np.array([-0.31, -0.1, 0.05, 0.27]) - 1 / 600) * t) @ [2, 6, 1, 4]
    y = x + rng.normal(size=x.shape) + 1j * rng.normal(size=x.shape)
    return [signal.lfilter(signal.firwin(101, 0.8), 1, a) for a in (x, y)]


@kind
def enlarged(rng):
    x = picture((96, 112))
    return [ndimage.zoom(a, 2) for a in (x, rng.normal(x, 0.2))]


@kind
def stripes(rng):
    return (x := picture()), rng.normal(x, 0.08) + 0.12 * rng.normal(size=x.shape[1])


@kind
def jpeg(rng):
    from PIL import Image

    x, file = 50 + picture()[..., None] * [160, 130, 90], io.BytesIO()
    Image.fromarray(rng.normal(x, 12).clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=80)
    return x, np.array(Image.open(file))


@kind
def rising_with_depth(rng):
    x = picture()
    return x, rng.normal(x, np.linspace(0.04, 0.3, len(x))[:, None])


@kind
def mosaic(rng):
    x = picture()
    return x, rng.normal(x, np.where(np.arange(x.shape[1]) < 70, 0.08, 0.2))


@kind
def fades(rng):
    x = song()
    envelope = np.sin(np.linspace(0, np.pi, x.size)).clip(0, 0.5)
    return x * envelope, rng.normal(x, 0.2) * envelope


@kind
def noisy_bands(rng):
    bands = np.arange(40)
    x = picture((56, 56))[..., None] * (1.5 + np.sin(bands / 5)) + np.cos(bands / 7)
    return x, rng.normal(x, np.where(bands % 13 < 3, 0.4, 0.1))


@kind
def shared_by_channels(rng):
    t = np.arange(3000)
    x = rng.normal(size=(8, 2)) @ [np.sin(0.2 * t + np.sin(t / 150)), np.sin(0.07 * t)]
    return x, rng.normal(x, 0.5) + rng.normal(size=t.size), {"channel_axis": 0}


@kind
def grey_as_colour(rng):
    x, y = (np.dstack([a] * 3) for a in white(rng))
    x[-3, -3] = y[-3, -3] = 1, 0, 0
    return x, y
