"""Each field format through the whole command, made and judged by the field's own library."""

import h5py
import mrcfile
import nibabel
import nmrglue
import numpy as np
import pytest
import segyio
import zarr
from astropy.io import fits
from numpy.testing import assert_array_equal, assert_equal
from rsciio import digitalmicrograph, hspy, tia

from fastrecov.cli import main
from tests.files.test_microscopes import dm_file, dm_image, ser_file
from tests.files.test_nmr import experiment

SIGMA, RNG = 40, np.random.default_rng(0)
FRINGES = 1000 + 200 * np.cos(np.add.outer(0.3 * np.arange(64), 0.5 * np.arange(80)))
IMAGE = RNG.normal(FRINGES, SIGMA).astype("u2")
DECAY = 1000 * np.exp((0.4j - 0.002) * np.arange(1024))
FID = (DECAY + np.rint(RNG.normal(0, SIGMA, 2048)).view(complex)).round().astype("c8")


def make_mrc(path):
    mrcfile.write(path, IMAGE, voxel_size=1.06)


def read_mrc(path):
    with mrcfile.open(path) as file:
        return file.data, file.header.tobytes()


def make_nexus(path):
    with h5py.File(path, "w") as file:
        file["entry/plot/counts"], file["entry/dark"] = IMAGE, IMAGE[::-1]
        file["entry"].attrs["NX_class"] = "NXentry"
        file["entry/plot"].attrs.update(NX_class="NXdata", signal="counts")


def read_nexus(path):
    with h5py.File(path) as file:
        return file["entry/plot/counts"][:], [dict(file["entry/plot"].attrs), file["entry/dark"][:]]


def make_fits(path):
    fits.writeto(path, IMAGE, fits.Header({"OBJECT": "M31"}), checksum=True)


def read_fits(path):
    with fits.open(path, checksum=True, memmap=False) as units:
        return units[0].data, units[0].header.tostring()


def make_nifti(path):
    nibabel.Nifti1Image(IMAGE, np.diag([2, -3, 4, 1])).to_filename(path)


def read_nifti(path):
    image = nibabel.load(path)
    return np.asarray(image.dataobj).copy(), image.header.binaryblock


def make_segy(path):
    segyio.tools.from_array2D(path, IMAGE.astype("f4"))


def read_segy(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], [file.text[0], dict(file.bin), *map(dict, file.header)]


def make_ome_zarr(path):
    axes = [{"name": name, "type": "space"} for name in "yx"]
    pyramid = {"axes": axes, "datasets": [{"path": "0"}, {"path": "1"}]}
    group = zarr.open_group(path, attributes={"ome": {"version": "0.5", "multiscales": [pyramid]}})
    group["0"], group["1"] = IMAGE, IMAGE[::2, ::2]


def read_ome_zarr(path):
    group = zarr.open_group(path, mode="r")
    return group["0"][:], [group.attrs.asdict(), group["0"].metadata.to_dict()]


def make_bruker(path):
    experiment(path, TD=2 * FID.size)
    FID.view("f4").astype(">i4").tofile(path / "fid")


def read_bruker(path):
    parameters, samples = nmrglue.bruker.read(str(path), read_pulseprogram=False, read_procs=False)
    return samples, parameters


def make_nmrpipe(path):
    axes = nmrglue.fileiobase.create_blank_udic(1)
    axes[0]["size"] = FID.size
    nmrglue.pipe.write(str(path), nmrglue.pipe.create_dic(axes), FID)


def read_nmrpipe(path):
    return nmrglue.pipe.read(str(path))[::-1]


def read_microscope(path):
    library = {".dm4": digitalmicrograph, ".ser": tia, ".hspy": hspy}[path.suffix]
    [signal] = library.file_reader(str(path))
    axes = [(axis["scale"], axis["offset"], axis["units"]) for axis in signal["axes"][-2:]]
    return signal["data"].squeeze(), axes


KINDS = {
    "a.mrc": (make_mrc, read_mrc, FRINGES),
    "a.nxs": (make_nexus, read_nexus, FRINGES),
    "a.fits": (make_fits, read_fits, FRINGES),
    "a.nii.gz": (make_nifti, read_nifti, FRINGES),
    "a.sgy": (make_segy, read_segy, FRINGES),
    "a.ome.zarr": (make_ome_zarr, read_ome_zarr, FRINGES),
    "a.dm4": (lambda path: dm_file(path, dm_image("HAADF", IMAGE)), read_microscope, FRINGES),
    "a.ser": (lambda path: ser_file(path, IMAGE[None]), read_microscope, FRINGES),
    "1": (make_bruker, read_bruker, DECAY),
    "a.fid": (make_nmrpipe, read_nmrpipe, DECAY),
}


def through(source, *options):
    folder = source.with_name("out")
    line = ["denoise", str(source), "-o", f"{folder}/", "--effort", "fast", "--quiet", *options]
    assert main(line) == 0
    [target] = folder.iterdir()
    return target


@pytest.mark.parametrize("name", KINDS)
def test_with_no_noise_the_samples_and_the_header_are_the_same(tmp_path, name):
    make, read, _ = KINDS[name]
    make(source := tmp_path / name)
    (samples, header), (found, kept) = read(source), read(through(source, "--sigma", "0"))
    assert_array_equal(found, samples, strict=True)
    assert_equal(kept, header)


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("name", KINDS)
def test_told_nothing_it_removes_most_of_the_noise_and_leaves_the_input(tmp_path, name):
    make, read, clean = KINDS[name]
    make(source := tmp_path / name)
    noisy = read(source)[0].copy()
    found = read(through(source))[0]
    if name == "a.ser":  # TIA stores the last row first
        clean = clean[::-1]
    assert np.linalg.norm(found - clean) < 0.4 * np.linalg.norm(noisy - clean)
    assert_array_equal(read(source)[0], noisy)
