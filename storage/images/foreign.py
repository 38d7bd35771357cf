"""Formats that are known but not read, each with a way to convert it."""

from pathlib import Path

from ...core.errors import InputError
from .names import suffix_of, suffixes

_BIO_FORMATS = (
    "Convert it to OME-TIFF with Bio-Formats (bfconvert IN OUT.ome.tif), or save it as TIFF from Fiji."
)
_MAGICK = "Convert it with ImageMagick (magick IN OUT.tif). If it was saved with loss, its noise is not the camera's."


def _python(package: str, expression: str) -> str:
    return f"With the Python package {package}, numpy.save('frames.npy', {expression}) converts it."


_ZARR = ("a Zarr store", _python("zarr", "zarr.open(PATH)[:]") + " In a group, index the array's name first.")
# Suffixes, what such a file starts with, what it is, and the way forward.
_FORMATS: tuple[tuple[str, tuple[bytes, ...], str, str], ...] = (
    ("zarr", (), *_ZARR),
    ("n5", (), "an N5 store", "Open it in Fiji and save it as TIFF."),
    (
        "spe",
        (),
        "a Princeton Instruments SPE file",
        "Export it as TIFF or FITS from LightField or WinView. " + _BIO_FORMATS,
    ),
    ("sif sifx", (b"Andor Technology",), "an Andor SIF file", "Export it as FITS or 16-bit TIFF from Solis."),
    ("dcimg", (b"DCIMG",), "a Hamamatsu DCIMG file", "Export it as TIFF from HCImage."),
    ("his", (), "a Hamamatsu HIS file", _BIO_FORMATS),
    ("b16 pcoraw", (b"PCO-",), "a PCO file", "Export it as 16-bit TIFF from Camware."),
    ("lif lof xlef", (), "a Leica file", _BIO_FORMATS),
    ("oib oif oir vsi", (b"OLYMPUSRAW",), "an Olympus microscope file", _BIO_FORMATS),
    ("zvi", (), "a Zeiss AxioVision file", _BIO_FORMATS),
    ("dv r3d", (), "a DeltaVision file", _BIO_FORMATS),
    ("ics ids", (), "an Image Cytometry Standard file", _BIO_FORMATS),
    ("dm3 dm4", (), "a Gatan DigitalMicrograph file", _BIO_FORMATS),
    ("mrc mrcs", (), "an MRC file", _python("mrcfile", "mrcfile.read(PATH)")),
    ("dcm dicom", (), "a DICOM file", _python("pydicom", "pydicom.dcmread(PATH).pixel_array")),
    ("nii nii.gz", (), "a NIfTI file", _python("nibabel", "nibabel.load(PATH).get_fdata().T")),
    ("nrrd", (b"NRRD0",), "an NRRD file", _python("pynrrd", "nrrd.read(PATH, index_order='C')[0]")),
    ("edf cbf", (b"###CBF",), "an EDF or CBF detector file", _python("fabio", "fabio.open(PATH).data")),
    ("cine", (), "a Phantom CINE file", "Export it as raw 16-bit TIFF or DNG from Phantom Camera Control."),
    (
        "seq csq ats",
        (b"FFF\0",),
        "a FLIR or NorPix sequence",
        "Export its counts as 16-bit TIFF from the program that recorded it.",
    ),
    ("mlv", (b"MLVI",), "a Magic Lantern video", "Convert it to DNG files with mlv_dump --dng."),
    (
        "exr",
        (b"v/1\x01",),
        "an OpenEXR file",
        "Convert it with OpenImageIO (oiiotool IN -d float -o OUT.tif).",
    ),
    ("jp2 j2k jpx", (b"\0\0\0\x0cjP  ",), "a JPEG 2000 file", _MAGICK),
    ("jxl", (b"\0\0\0\x0cJXL ",), "a JPEG XL file", _MAGICK),
    ("heic heif hif avif", (), "a HEIF or AVIF file", _MAGICK),
    ("webp", (), "a WebP file", _MAGICK),
    ("gif", (b"GIF87a", b"GIF89a"), "a GIF file", _MAGICK),
    ("psd", (b"8BPS",), "a Photoshop file", _MAGICK),
    ("tga", (), "a Targa file", _MAGICK),
    ("pam pbm pfm", (), "a Netpbm PAM, PBM or PFM file", _MAGICK),
    (
        "hdr",
        (b"ENVI", b"#?RADIANCE"),
        "an ENVI header or a Radiance picture",
        "Read the data file of an ENVI header as headerless raw. Radiance keeps too few bits to measure noise.",
    ),
)
FOREIGN_SUFFIXES = frozenset().union(*(suffixes(names) for names, *_ in _FORMATS))


def is_store(path: Path) -> bool:
    """Say whether a folder is one array in pieces, and no folder of frames.

    Parameters
    ----------
    path : Path
        A folder.

    Returns
    -------
    bool
        True for a Zarr or N5 store.

    Examples
    --------
    >>> is_store(Path("lit.zarr")), is_store(Path("lit"))
    (True, False)
    """
    marks = ("zarr.json", ".zarray", ".zgroup")
    return suffix_of(path) in (".zarr", ".n5") or any((path / name).is_file() for name in marks)


def foreign_error(path: Path) -> InputError | None:
    """The error for a file or store in a known format, by its content or else its suffix."""
    suffix, head = suffix_of(path), b""
    if path.is_dir():
        suffix = suffix if suffix == ".n5" else ".zarr"
    else:
        with path.open("rb") as file:
            head = file.read(132)
        suffix = ".dcm" if head[128:] == b"DICM" else suffix
    known = [row for row in _FORMATS if head.startswith(row[1])] or [
        row for row in _FORMATS if suffix in suffixes(row[0])
    ]
    return (
        InputError(f"{path} is {known[0][2]}, a format that is not supported. {known[0][3]}")
        if known
        else None
    )
