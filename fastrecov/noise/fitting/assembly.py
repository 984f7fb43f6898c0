"""Putting what was found into a `NoiseModel`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Shape
from fastrecov.noise.fitting.dependence import KNOTS
from fastrecov.noise.fitting.spectrum import Source
from fastrecov.noise.grids import spectrum_at
from fastrecov.noise.laws import Law
from fastrecov.noise.model import NoiseModel

Array = NDArray[Any]

FEW_CHANNELS = 4  # up to so many, each source has a spectrum of its own
_NOISELESS = 0.02  # of the strongest source's deviation


class Parts(NamedTuple):
    """Of the channels that have noise of their own. The sources' deviations scale the laws."""

    laws: list[Law]
    levels: list[Array]
    basis: Array | None  # (channels, sources), or None if each channel is a source
    sources: list[Source]
    stripes: list[Array | None]


def assemble(parts: Parts, places: list[int | None], shape: Shape) -> NoiseModel:
    """`places` says which of the parts' channels each of the item's is, if it has noise."""
    deviations = np.array([source.deviation for source in parts.sources])
    if parts.basis is not None:
        deviations[deviations < _NOISELESS * deviations.max()] = 0
    mixing = (np.eye(len(deviations)) if parts.basis is None else parts.basis) * deviations
    strengths = np.linalg.norm(mixing, axis=1)
    laws = [Law() if k is None else parts.laws[k].scaled(strengths[k]) for k in places]
    pairs = zip(parts.stripes, strengths, strict=True)
    stripes = [found / strength for found, strength in pairs if found is not None and strength]

    spectra = _stacked([source.spectrum for source in parts.sources[:FEW_CHANNELS]])
    if spectra is not None and len(places) > FEW_CHANNELS:
        spectra = spectra.mean(axis=0, keepdims=True)
    spectrum, shared = None if spectra is None else spectra[0], None
    if parts.basis is not None or (spectra is not None and len(spectra) > 1):
        spare = len(places) - len(mixing)  # sources that are in no channel
        rows = np.pad(mixing, (0, spare))
        shared = rows[[-1 if k is None else k for k in places]]
        if spectra is not None:
            spectrum = np.concatenate([spectra, *[spectra[:1]] * (spare * (len(spectra) > 1))])
    return NoiseModel(
        **_by_field(laws),
        spectrum=spectrum,
        stripes=np.mean(stripes, axis=0).tolist() if stripes else None,
        levels=parts.levels,
        shape=shape if parts.levels else None,
        mixing=shared,
    )


def _stacked(spectra: list[Array | None]) -> Array | None:
    if not (found := [spectrum for spectrum in spectra if spectrum is not None]):
        return None
    grid = [np.fft.fftfreq(n) for n in found[0].shape]
    flat = np.ones(found[0].shape)
    return np.stack([flat if s is None else flat * spectrum_at(s, grid) for s in spectra])


def _by_field(laws: list[Law]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in ("sigma", "gain", "offset", "speckle"):
        values = [getattr(law, name) for law in laws]
        fields[name] = values if len(set(values)) > 1 else values[0]
    if any(law.curve is not None for law in laws):
        flat = np.stack([np.arange(KNOTS), np.ones(KNOTS)])
        curves = [flat if law.curve is None else law.curve for law in laws]
        fields["curve"] = curves if len(laws) > 1 else curves[0]
    return fields
