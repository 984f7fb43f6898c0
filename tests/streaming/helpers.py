import numpy as np

from fastrecov import StreamDenoiser


def tones(count, is_complex=False):
    t = np.arange(count)
    x = np.exp(0.3j * t) + 0.7 * np.exp(1.1j * t + 1j)
    return x if is_complex else x.real


def noisy(x, sigma, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=x.shape)
    return x + sigma * (noise + 1j * rng.normal(size=x.shape) if np.iscomplexobj(x) else noise)


def gain(x, y, estimate):
    return 10 * np.log10(np.sum(np.abs(y - x) ** 2) / np.sum(np.abs(estimate - x) ** 2))


def streamed(y, sigma=None, cuts=(), **settings):
    stream = StreamDenoiser(sigma, **settings)
    return np.concatenate([*map(stream.push, np.split(y, sorted(cuts))), stream.flush()])
