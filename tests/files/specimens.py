"""A small file of each format, with something beside its samples that an output has to keep."""

import h5py
import mrcfile
import nibabel
import numpy as np
import segyio
import soundfile
import tifffile
import xarray
from astropy.io import fits
from PIL import Image, PngImagePlugin

from tests.files.test_microscopes import dm_file, dm_image, ser_file
from tests.files.test_nmr import experiment, pipe_file

NOTE = "KeepThis"  # is in the metadata of each that can hold any
_WAVES = 120 + 90 * np.cos(np.add.outer(0.3 * np.arange(24), 0.5 * np.arange(32)))
IMAGE = np.random.default_rng(0).normal(_WAVES, 8).clip(1, 255).astype("u1")
STACK = np.stack([IMAGE, IMAGE[::-1], 256 - IMAGE.astype(int)]).astype("u2")


def _png(path):
    (text := PngImagePlugin.PngInfo()).add_text("Title", NOTE)
    Image.fromarray(IMAGE).save(path, pnginfo=text)


def _bmp(path):
    Image.fromarray(IMAGE).save(path)


def _sound(path):
    with soundfile.SoundFile(path, "w", 8000, 2, "PCM_16") as sound:
        sound.title = NOTE
        sound.write(STACK[:2].reshape(2, -1).T.astype("i2") * 100)


def _mrc(path):
    with mrcfile.new(path, STACK) as file:
        file.voxel_size = 1.5
        file.add_label(NOTE)


def _hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_group("entry").attrs["NX_class"] = np.bytes_("NXentry")
        plot = file.create_group("entry/plot")
        plot.attrs.update(NX_class="NXdata", signal="data", title=NOTE)
        plot.create_dataset("data", data=STACK, chunks=(1, 12, 32), compression="gzip")


def _fits(path, kind=fits.ImageHDU):
    science = kind(STACK, fits.Header({"OBJECT": NOTE}), name="SCI")
    fits.HDUList([fits.PrimaryHDU(), science, fits.ImageHDU(IMAGE, name="DQ")]).writeto(path)


def _nifti(path):
    image = nibabel.Nifti1Image(STACK.astype("i2"), np.diag([2, 3, 4, 1]))
    image.header["descrip"] = NOTE
    image.to_filename(path)


def _segy(path):
    segyio.tools.from_array2D(path, IMAGE.astype("f4"))
    with path.open("rb+") as file:
        file.seek(3600 + 232)
        file.write(NOTE.encode())


def _bruker(path):
    experiment(path, "ser")
    (path / "pdata/1/title").write_text(NOTE)


def _nmrpipe(path):
    with pipe_file(path, IMAGE.astype("f4")).open("rb+") as file:
        file.seek(4 * 297)  # its title
        file.write(NOTE.encode())


def _zarr(path):
    variable = ("y", "x"), IMAGE.astype("i2"), {"title": NOTE}
    xarray.Dataset({"v": variable}).to_zarr(path, encoding={"v": {"chunks": (12, 32)}})


def _npy(path):
    with path.open("wb") as file:
        np.save(file, STACK)
        file.write(NOTE.encode())


def _tiff(path, **arguments):
    note = (305, "s", 0, NOTE, True)
    tifffile.imwrite(
        path, STACK, photometric="minisblack", software=False, extratags=[note], **arguments
    )


def _table(path):
    rows = np.c_[np.arange(32), IMAGE[:2].T / 7]
    np.savetxt(path, rows, ["%d", "%.3f", "%.3f"], ",", header=f"{NOTE}\ntime,a,b")


WRITTEN = {
    "a.png": _png,
    "a.jpg": lambda path: Image.fromarray(IMAGE).save(path, comment=NOTE),
    "a.bmp": _bmp,
    "a.gif": lambda path: Image.fromarray(IMAGE).save(path, comment=NOTE),
    "a.tif": lambda path: _tiff(path, compression="zlib", rowsperstrip=8),
    "imagej.tif": lambda path: _tiff(path, imagej=True, metadata={"axes": "ZYX"}),
    "a.ome.tif": lambda path: _tiff(path, tile=(16, 16), metadata={"axes": "ZYX", "UUID": "0"}),
    "a.npy": _npy,
    "a.zarr": _zarr,
    "a.wav": _sound,
    "a.flac": _sound,
    "a.csv": _table,
    "a.mrc": _mrc,
    "a.nxs": _hdf5,
    "a.fits": _fits,
    "a.fz": lambda path: _fits(path, fits.CompImageHDU),
    "a.nii": _nifti,
    "a.sgy": _segy,
    "1": _bruker,
    "a.ft2": _nmrpipe,
}
ONLY_READ = {
    "a.dm3": lambda path: dm_file(path, dm_image("HAADF", STACK[0])),
    "a.dm4": lambda path: dm_file(path, dm_image("HAADF", STACK[0])),
    "a.ser": lambda path: ser_file(path, STACK),
}


def make(folder, name):
    (WRITTEN | ONLY_READ)[name](folder / name)
    return folder / name
