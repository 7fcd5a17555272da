"""DICOM, NIfTI, MRC and OME-Zarr, judged by their own libraries."""

import gzip
import json
import os
import struct
import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from running import rows, run
from scipy import ndimage
from support import convert, outside, random_image

import ungrain
from ungrain.batch import stores
from ungrain.files.zarr.writing import reduced

pytestmark = pytest.mark.filterwarnings("ignore:::pydicom", "ignore:::mrcfile")
DICOMS = """693_J2KR CT_small JPEG-LL MR_small_bigendian OBXXXX1A_rle_2frame emri_small
    examples_ybr_color""".split()  # noqa: SIM905
NIFTIS = "anatomical.nii", "example4d.nii.gz", "example_nifti2.nii.gz", "functional.nii"
MRCS = """mode0_tomogram.rec mode12_relion.mrc mode2_EMD-3197.map mode2_digitalmicrograph.mrc
    mode6_fei2_haadf.mrc""".split()  # noqa: SIM905
STORES = {
    "fiji_5d_v05.ome.zarr": "",
    "plate_ones_mip_v04.zarr": "B/03/0",
    "tubhiswt4D_v04.zarr": "",
}


def science(name):
    return outside(f"formats/science/{name}")


def median(planes):
    """The 3×3 median of each plane in the last two axes."""
    planes = np.asarray(planes)
    wide = planes.astype("f4" if planes.dtype == "f2" else planes.dtype.newbyteorder("="))
    return ndimage.median_filter(wide, 3, mode="mirror", axes=(-2, -1))


def ct_slice(name, pixels, position=0.0, **tags):
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID = (
        pydicom.uid.CTImageStorage,
        f"1.2.{len(os.listdir())}",
    )
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = "1.3", "1.4"
    dataset.ImageType, dataset.PixelSpacing = ["ORIGINAL", "PRIMARY", "AXIAL"], [0.5, 0.25]
    dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    dataset.ImagePositionPatient = [0, 0, position]
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize, generate_instance_uid=False)
    for keyword, value in tags.items():
        setattr(dataset, keyword, value)
    Path(name).parent.mkdir(exist_ok=True)
    dataset.save_as(name, enforce_file_format=True)


def write_store(path, samples, chunks, version="0.4", axes="tczyx", levels=2, shards=None):
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    kinds = {"t": ("time", "second"), "c": ("channel", None)}
    listed = [
        dict(
            zip(("name", "type", "unit"), (x, *kinds.get(x, ("space", "micrometer"))), strict=True)
        )
        for x in axes
    ]
    datasets = []
    for level in range(levels):
        part = samples[..., :: 2**level, :: 2**level]
        group.create_array(str(level), data=part, chunks=chunks, shards=shards)
        scale = [3.0, 1.0, 2.0, 0.5 * 2**level, 0.25 * 2**level][-len(axes) :]
        datasets += [
            {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        ]
    ome = {"multiscales": [{"axes": listed, "datasets": datasets}]}
    ome["omero"] = {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}
    group.attrs.update(ome if version == "0.4" else {"ome": {"version": version, **ome}})


def files_in(folder):
    return {x.relative_to(folder): x.read_bytes() for x in Path(folder).rglob("*") if x.is_file()}


@pytest.mark.parametrize("name", DICOMS)
def test_a_real_dicom_becomes_a_derived_image_with_its_geometry(name):
    source = science(f"{name}.dcm")
    assert not convert(source, "a.dcm", "median")
    old, new = pydicom.dcmread(source), pydicom.dcmread("a.dcm")
    assert (new.ImageType[0], new.ImageType[1:]) == ("DERIVED", old.ImageType[1:])
    assert "median" in new.DerivationDescription
    assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
    assert new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID != old.SOPInstanceUID
    assert new.SeriesInstanceUID.is_valid
    assert new.SeriesInstanceUID != old.SeriesInstanceUID
    kept = """StudyInstanceUID PatientName Rows Columns NumberOfFrames PixelSpacing BitsStored
        ImagePositionPatient RescaleIntercept PixelRepresentation PixelPaddingValue"""
    assert [new.get(key) for key in kept.split()] == [old.get(key) for key in kept.split()]
    assert new.PhotometricInterpretation == old.PhotometricInterpretation.replace(
        "YBR_FULL_422", "RGB"
    )
    if name not in ("JPEG-LL", "693_J2KR", "OBXXXX1A_rle_2frame"):
        pixels = (
            np.moveaxis(x.pixel_array, -1 if x.SamplesPerPixel == 3 else 0, 0) for x in (old, new)
        )
        np.testing.assert_array_equal(median(next(pixels)), next(pixels))


@pytest.mark.parametrize(
    "name",
    ["MR_small_RLE", "MR_small_jp2klossless", "MR_small_jpeg_ls_lossless", "MR_small_implicit"],
)
def test_each_lossless_syntax_gives_the_uncompressed_samples(name):
    folder = Path(pydicom.__file__).parent / "data" / "test_files"
    convert(folder / f"{name}.dcm", "a.dcm")
    expected = pydicom.dcmread(folder / "MR_small.dcm").pixel_array
    np.testing.assert_array_equal(pydicom.dcmread("a.dcm").pixel_array, expected, strict=True)


def test_a_palette_is_filtered_as_colours_and_stays_a_palette():
    source = science("OBXXXX1A_rle_2frame.dcm")
    convert(source, "a.dcm", "box")
    old, new = (
        pydicom.pixels.apply_color_lut(x.pixel_array, x)
        for x in map(pydicom.dcmread, (source, "a.dcm"))
    )
    expected = ndimage.uniform_filter(old.astype("f4"), 3, mode="mirror", axes=(1, 2))
    assert np.abs(new - expected).mean() < np.abs(old - expected).mean() / 4


@pytest.mark.parametrize("sense", ["MONOCHROME1", "MONOCHROME2"])
def test_padding_stays_and_spoils_no_neighbour(sense):
    pixels = np.full((16, 16), 100, "i2")
    pixels[:, :4], pixels[:, 4] = -2000, -1990
    ct_slice("a.dcm", pixels, PhotometricInterpretation=sense)
    dataset = pydicom.dcmread("a.dcm")
    dataset.add_new("PixelPaddingValue", "US", 65536 - 2000)
    dataset.add_new("PixelPaddingRangeLimit", "SS", -1900)
    dataset.save_as("a.dcm")
    convert("a.dcm", "b.dcm", "box")
    new = pydicom.dcmread("b.dcm")
    np.testing.assert_array_equal(new.pixel_array, pixels)
    assert new.PhotometricInterpretation == sense


def test_a_series_goes_by_position_and_stays_one_series():
    volume = random_image(5, 12, 12, top=900, dtype="i2")
    for name, place in zip("caebd", range(5), strict=True):
        ct_slice(f"in/{name}", volume[place], 10 - 2.5 * (4 - place), InstanceNumber=ord(name))
    run("denoise in -o out/ -f median:neighbours=1")
    slices = [pydicom.dcmread(f"out/{name}") for name in "caebd"]
    expected = ndimage.median_filter(volume, 3, mode="mirror")
    np.testing.assert_array_equal([x.pixel_array for x in slices], expected)
    assert len({x.SeriesInstanceUID for x in slices}) == 1
    run("denoise in -o again/ -f median:neighbours=1 -j 1")
    assert files_in("again") == files_in("out")
    assert "DICOM tags" in run("denoise in -o a.nii -f none").err
    image = nibabel.load("a.nii")
    np.testing.assert_array_equal(np.asarray(image.dataobj).T, volume)
    assert image.header.get_zooms() == (0.25, 0.5, 2.5)
    assert "give -o a folder" in run("denoise in -o a.dcm -f none", code=1).err


@pytest.mark.parametrize("name", NIFTIS)
def test_a_real_nifti_keeps_its_whole_header(name):
    assert not convert(science(name), name, "median")
    old, new = nibabel.load(science(name)), nibabel.load(name)
    assert (type(new), new.header, new.header.extensions) == (
        type(old),
        old.header,
        old.header.extensions,
    )
    assert (new.dataobj.slope, new.dataobj.inter) == (old.dataobj.slope, old.dataobj.inter)
    np.testing.assert_array_equal(
        new.dataobj.get_unscaled().T, median(old.dataobj.get_unscaled().T)
    )


@pytest.mark.parametrize("depth", ["float", "16"])
def test_a_nifti_at_another_depth_keeps_its_physical_values(depth):
    convert(science("functional.nii"), "a.nii.gz", depth=depth)
    old, new = nibabel.load(science("functional.nii")), nibabel.load("a.nii.gz")
    assert new.get_data_dtype() != old.get_data_dtype()
    np.testing.assert_allclose(new.get_fdata(), old.get_fdata(), atol=0.01)


@pytest.mark.parametrize("name", MRCS)
def test_a_real_mrc_keeps_its_header_and_gets_true_statistics(name):
    assert not convert(science(name), name, "median")
    with (
        mrcfile.open(science(name), permissive=True) as old,
        mrcfile.open(name, permissive=True) as new,
    ):
        assert new.data.dtype == old.data.dtype
        np.testing.assert_array_equal(new.data, median(old.data))
        assert new.extended_header.tobytes() == old.extended_header.tobytes()
        changed = {
            key for key in old.header.dtype.names if np.any(old.header[key] != new.header[key])
        }
        assert changed <= {"dmin", "dmax", "dmean", "rms"}
        data, header = new.data.astype(float), new.header
        expected = data.min(), data.max(), data.mean(), data.std()
        assert (header.dmin, header.dmax, header.dmean, header.rms) == pytest.approx(expected)


def test_imods_unsigned_bytes_do_not_wrap_round():
    mrcfile.write("a.mrc", np.tile(np.uint8([120, 136]).view("i1"), (8, 4)))
    data = bytearray(Path("a.mrc").read_bytes())
    data[152:160] = b"IMOD" + bytes(4)
    Path("a.map.gz").write_bytes(gzip.compress(data))
    convert("a.map.gz", "b.map.gz", "box")
    assert set(mrcfile.read("b.map.gz").view("u1").flat) == {125, 131}


@pytest.mark.parametrize("name", STORES)
def test_a_real_store_gets_new_levels_and_keeps_all_else(name):
    source, image = science(name), Path(STORES[name])
    assert not run(f"denoise {source}/ -o a.zarr -f median").err
    old, new = (zarr.open_group(store / image, mode="r") for store in (source, Path("a.zarr")))
    np.testing.assert_array_equal(new["0"][:], median(old["0"][:]), strict=True)
    factors = np.floor_divide(new["0"].shape, new["1"].shape)
    blocks = new["0"][:].reshape(
        [n for pair in zip(new["1"].shape, factors, strict=True) for n in pair]
    )
    np.testing.assert_array_equal(
        new["1"][:], np.rint(blocks.mean(tuple(range(1, blocks.ndim, 2))))
    )

    def all_else(store):
        levels = [image / level for level in "012"]
        found = files_in(store).items()
        return {
            k: v
            for k, v in found
            if k.name.startswith((".", "z")) or not any(map(k.is_relative_to, levels))
        }

    assert all_else("a.zarr") == all_else(source)


@pytest.mark.parametrize(("before", "after"), [(9, 5), (9, 4), (8, 4), (10, 3), (7, 7), (9, 6)])
def test_a_smaller_level_is_made_of_means_that_cover_the_larger(before, after):
    ramp = np.tile(np.arange(before, dtype="f4"), (2, 1))
    means = reduced(ramp, (1, after), (slice(0, 1), slice(0, after)))[0]
    assert means == pytest.approx((np.arange(after) + 0.5) * before / after - 0.5, abs=1.01)
    if (before, after) == (9, 5):
        assert means.tolist() == [0.5, 2.5, 4.5, 6.5, 8]


@pytest.mark.parametrize(
    ("version", "chunks", "shards"),
    [("0.4", (2, 1, 3, 16, 10), None), ("0.5", (1, 1, 2, 8, 8), (1, 2, 4, 16, 16))],
)
def test_chunks_that_span_pages_and_parts_leave_no_seam(version, chunks, shards, monkeypatch):
    monkeypatch.setattr(stores, "PART_BYTES", 1)
    samples = random_image(3, 2, 5, 27, 22, top=999, dtype="u2")
    write_store("a.zarr", samples, chunks, version, shards=shards)
    run("denoise a.zarr -o b.zarr -f median:neighbours=1 --along z --channels gfp")
    new = zarr.open_group("b.zarr", mode="r")
    expected = ndimage.median_filter(samples[:, 1], 3, mode="mirror", axes=(1, 2, 3))
    np.testing.assert_array_equal(new["0"][:], np.stack([samples[:, 0], expected], 1))
    np.testing.assert_array_equal(new["1"][:, 0], samples[:, 0, :, ::2, ::2])


def test_a_store_appears_whole_or_not_at_all():
    write_store("a.zarr", random_image(4, 16, 16), (1, 16, 16), axes="zyx")
    run("denoise a.zarr -o b.zarr -f box")
    before = files_in("b.zarr")
    Path("a.zarr/0/3.0.0").write_bytes(b"damaged")
    assert "damaged" in run("denoise a.zarr -o b.zarr -f median", code=1).err
    assert (files_in("b.zarr"), sorted(os.listdir())) == (before, ["a.zarr", "b.zarr"])
    assert "skipped" in run("denoise a.zarr -o b.zarr --skip-existing").err
    run("denoise b.zarr --in-place -f median")
    assert files_in("b.zarr") != before


def test_a_store_never_replaces_other_files_or_leads_outside_itself():
    write_store("a.zarr", random_image(16, 16), (16, 16), axes="yx")
    os.mkdir("mine.zarr")
    Path("mine.zarr/notes.txt").write_text("mine")
    run("denoise a.zarr -o mine.zarr", code=1)
    run("denoise a.zarr -o a.zarr/inner.zarr", code=2)
    run("denoise a.zarr -o a.zarr", code=2)
    text = Path("a.zarr/.zattrs").read_text()
    Path("a.zarr/.zattrs").write_text(text.replace('"path": "1"', '"path": "../mine.zarr"'))
    assert "outside" in run("denoise a.zarr -o b.zarr -f median", code=1).err
    assert os.listdir("mine.zarr") == ["notes.txt"]


def test_a_folder_of_stores_is_a_batch():
    for name in "ab":
        write_store(f"in/deep/{name}.ome.zarr", random_image(16, 16), (16, 16), axes="yx")
    run("denoise in -r -o out/ -f median")
    run("denoise in/deep -o out/ --to tiff -f median")
    assert sorted(os.listdir("out/deep")) == ["a.ome.zarr", "b.ome.zarr"]
    np.testing.assert_array_equal(
        tifffile.imread("out/a.ome.tif"), zarr.open("out/deep/a.ome.zarr/0")[:]
    )


@pytest.mark.parametrize("between", ["b.ome.tif", "b.tif", "b.nii.gz", "b.zarr"])
def test_axes_and_voxel_size_survive_a_conversion_and_back(between):
    samples = random_image(3, 2, 4, 9, 7, top=999, dtype="u2")
    write_store("a.zarr", samples, (1, 1, 1, 9, 7))
    run(f"denoise a.zarr -o {between} -f none")
    run(f"denoise {between} -o c.ome.tif -f none")
    with tifffile.TiffFile("c.ome.tif") as tiff:
        assert tiff.series[0].axes == "TZCYX"
        np.testing.assert_array_equal(tiff.asarray(), samples.swapaxes(1, 2))
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    keys = "PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ", "TimeIncrement"
    assert [pixels[key] for key in keys] == pytest.approx([0.25, 0.5, 2, 3])
    assert [x.get("Name") for x in pixels["Channel"]] == (
        [None] * 2 if "nii" in between else ["DAPI", "GFP"]
    )


def test_an_imagej_stack_becomes_each_format_with_its_voxel_size():
    volume = random_image(4, 9, 7, top=999, dtype="u2")
    fields = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("a.tif", volume, imagej=True, resolution=(4, 2), metadata=fields)
    for name in "b.mrc", "b.nii", "b.dcm", "b.zarr":
        assert "voxel" not in run(f"denoise a.tif -o {name} -f none").err
    assert "the voxel size" in run("denoise a.tif -o b.npy -f none").err
    assert mrcfile.validate("b.mrc", print_file=sys.stderr)
    with mrcfile.open("b.mrc") as mrc:
        assert mrc.voxel_size.item() == (2500, 5000, 20000)
    assert nibabel.load("b.nii").header.get_zooms() == pytest.approx((0.00025, 0.0005, 0.002))
    dataset = pydicom.dcmread("b.dcm")
    assert (*dataset.PixelSpacing, dataset.SpacingBetweenSlices) == (0.0005, 0.00025, 0.002)
    np.testing.assert_array_equal(dataset.pixel_array, volume)
    level = json.loads(Path("b.zarr/.zattrs").read_text())["multiscales"][0]["datasets"][0]
    assert level["coordinateTransformations"][0]["scale"][2:] == [2, 0.5, 0.25]
    run("denoise b.mrc -o c.tif -f none")
    with tifffile.TiffFile("c.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("ZYX", (4, 2))
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (2, "um")


@pytest.mark.parametrize(
    "name",
    [
        "emri_small.dcm",
        "series_mr_t1",
        "functional.nii",
        "mode2_EMD-3197.map",
        "tubhiswt4D_v04.zarr",
    ],
)
def test_the_other_commands_take_them(name):
    source = science(name)
    (row,) = rows(f"estimate {source}")
    assert row["sigma"] >= 0
    run(f"preview {source} -f median -o look.png")
    assert rows(f"compare {source} -n gaussian -f median")[-1]["psnr"] > 0
    assert run(f"tune {source} -f gaussian:sigma=0.5/1,passes=1 --format spec").out.startswith(
        "gaussian"
    )


@pytest.mark.parametrize(
    "name",
    ["CT_small.dcm", "693_J2KR.dcm", "JPEG-LL.dcm", "examples_ybr_color.dcm", *NIFTIS[:2], MRCS[2]],
)
def test_a_cut_file_gets_an_error_and_no_output(name):
    data = science(name).read_bytes()
    Path(name).write_bytes(data[: len(data) * 3 // 4])
    assert "cut short" in run(f"denoise {name} -o out-{name} -f none", code=1).err
    assert os.listdir() == [name]


@pytest.mark.parametrize(
    ("name", "at", "claim"),
    [
        ("functional.nii", 42, struct.pack("<4h", *[32000] * 4)),
        ("functional.nii", 46, struct.pack("<2h", 32000, 32000)),
        ("mode12_relion.mrc", 8, struct.pack("<i", 2**31 - 1)),
        ("mode12_relion.mrc", 92, struct.pack("<i", 2**31 - 1)),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_impossible_size_is_refused_from_the_header(name, at, claim, pack):
    data = bytearray(science(name).read_bytes())
    data[at : at + len(claim)] = claim
    Path(name).write_bytes(pack(data))
    with pytest.raises(ungrain.FileError, match=r"cut short|over the limit"):
        ungrain.read(name)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("CT_small.dcm", "pydicom", "dicom"),
        ("series_ct5", "pydicom", "dicom"),
        ("functional.nii", "nibabel", "nifti"),
        ("mode12_relion.mrc", "mrcfile.mrcinterpreter", "mrc"),
        ("tubhiswt4D_v04.zarr", "zarr", "zarr"),
    ],
)
def test_a_missing_extra_is_named(name, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"[{extra}]" in run(f"denoise {science(name)} -o a.tif", code=1).err


def test_makers_microscope_files_are_refused_with_a_converter():
    Path("a.lif").write_bytes(
        b"\x70\0\0\0\x10\0\0\0\x2a\x08\0\0\0" + "<LMSData".encode("utf-16-le")
    )
    for path, maker in (
        ("a.lif", "Leica"),
        (science("cluster.nd2"), "Nikon"),
        (science("RGB-multichannel.czi"), "Zeiss"),
    ):
        message = run(f"denoise {path} -o a.tif", code=1).err
        assert maker in message
        assert f"bfconvert -nolookup {path} image.ome.tif" in message
