"""Other denoisers, each told the true σ. Those marked * also get the best of several settings.

`settings(peer, case)` gives the calls to choose from, or none where the peer does not apply. It
raises NotImplementedError, which asv takes as a skip, if the peer is not installed.
"""

import importlib
from functools import partial

import numpy as np
from scipy import signal
from scipy.sparse.linalg import LinearOperator, svds
from skimage import restoration


def _optional(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        raise NotImplementedError(f"{name} is in the `peers` extra") from None


def _is_colour(y):
    return y.ndim == 3 and y.shape[-1] == 3


def _bm3d(y, sigma):
    if y.ndim == 1:
        return []
    module = _optional("bm3d")
    run = module.bm3d if y.ndim == 2 else module.bm3d_rgb if _is_colour(y) else None
    run = run or _optional("bm4d").bm4d
    return [lambda: 255 * run(y / 255, sigma / 255)]


def _avx2_bm3d(step, reach, y, sigma):
    """Both passes. It works on one frame with one core, and does best told 1.45 σ."""
    if y.ndim != 2:
        return []
    vs = _optional("vapoursynth")
    options = {"sigma": 1.45 * sigma, "block_step": step, "bm_range": reach}

    def fill(n, f):
        frame = f.copy()
        np.asarray(frame[0])[:] = y / 255
        return frame

    def run():
        blank = vs.core.std.BlankClip(width=y.shape[1], height=len(y), format=vs.GRAYS, length=1)
        clip = vs.core.std.ModifyFrame(blank, blank, fill)
        pilot = vs.core.bm3dcpu.BM3D(clip, **options)
        return 255 * np.asarray(vs.core.bm3dcpu.BM3D(clip, ref=pilot, **options).get_frame(0)[0])

    return [run]


def _opencv(y, sigma):
    if y.ndim != 2:
        return []
    pixels = y.round().clip(0, 255).astype(np.uint8)
    denoise = _optional("cv2").fastNlMeansDenoising
    return [partial(denoise, pixels, h=share * sigma) for share in (0.9, 0.7, 1.1)]


def _skimage(y, function, choices):
    if np.iscomplexobj(y):
        return []
    axis = -1 if _is_colour(y) else None
    return [partial(function, y, channel_axis=axis, **choice) for choice in choices]


def _nl_means(y, sigma):
    if y.ndim == 1:
        return []
    window = {"patch_size": 5, "patch_distance": 6 if y.ndim == 2 or _is_colour(y) else 2}
    choices = [{"h": share * sigma, "sigma": sigma, **window} for share in (0.4, 0.6, 0.8)]
    return _skimage(y, restoration.denoise_nl_means, choices)


def _total_variation(y, sigma):
    patience = {"eps": 1e-6, "max_num_iter": 2000} if y.ndim == 1 else {}
    choices = [{"weight": share * sigma, **patience} for share in (0.4, 0.6, 0.8, 1.2, 2, 4, 8)]
    return _skimage(y, restoration.denoise_tv_chambolle, choices)


def _wavelets(y, sigma):
    _optional("pywt")
    return _skimage(y, restoration.denoise_wavelet, [{"sigma": sigma, "wavelet": "sym4"}])


def _stft(y, sigma):
    def shrink(length, threshold):
        window = signal.get_window("hann", length)
        mode = "twosided" if np.iscomplexobj(y) else "onesided"
        transform = signal.ShortTimeFFT(window, length // 4, 1, fft_mode=mode)
        level = 0 if np.iscomplexobj(y) else y.mean()
        bins = transform.stft(y - level)
        noise = sigma**2 * np.sum(window**2) * (1 + np.iscomplexobj(y))
        gain = np.maximum(1 - threshold * noise / np.abs(bins) ** 2, 0)
        return level + transform.istft(bins * gain, k1=y.size)

    lengths = [n for n in (64, 256, 1024, 4096, 16384) if n <= y.size and y.ndim == 1]
    return [partial(shrink, length, threshold) for length in lengths for threshold in (2, 3, 4)]


def _ssa(y, sigma):
    def truncate(lags, rank):
        def hankel(series, v):
            return signal.fftconvolve(series, v.ravel()[::-1], "valid")

        shape, series = (lags, y.size - lags + 1), y.astype(np.result_type(y, float))
        products = partial(hankel, series), partial(hankel, series.conj())
        u, s, vh = svds(LinearOperator(shape, *products, dtype=series.dtype), rank, random_state=0)
        counts = signal.fftconvolve(np.ones(shape[0]), np.ones(shape[1]))
        return signal.fftconvolve(u * s, vh.T, axes=0).sum(axis=1) / counts

    lags = [y.size // share for share in (3, 64) if y.ndim == 1]
    return [partial(truncate, n, rank) for n in lags for rank in (4, 20, 32) if rank < n - 2]


PEERS = {
    "bm3d package": _bm3d,
    "AVX2 BM3D, step 8": partial(_avx2_bm3d, 8, 9),
    "AVX2 BM3D, step 4": partial(_avx2_bm3d, 4, 9),
    "AVX2 BM3D, step 3": partial(_avx2_bm3d, 3, 16),
    "OpenCV NL-means*": _opencv,
    "scikit-image NL-means*": _nl_means,
    "Total variation*": _total_variation,
    "Wavelets": _wavelets,
    "Short-time Fourier*": _stft,
    "Singular spectrum*": _ssa,
}


def settings(peer, case):
    return PEERS[peer](case.noisy, case.sigma)


def best_setting(peer, case):
    """The call with the highest gain, and that gain, or None where the peer does not apply."""
    scored = [(case.gain(call()), call) for call in settings(peer, case)]
    return max(scored, key=lambda pair: pair[0], default=None)
