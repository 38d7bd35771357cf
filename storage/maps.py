"""Files of per-pixel maps: an ImageJ stack, FITS extensions, NumPy's npz, or HDF5 as Picasso lays it out."""

import json
import math
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.maps.result import MAP_NAMES, MAP_UNITS, Defect, MapsResult, PixelMaps
from ..core.errors import InputError, NoisebenchError
from .access import charge, permitted
from .atomic import replacing
from .images.file import library

Arrays = dict[str, np.ndarray]


def write_maps(path: str | Path, result: MapsResult) -> None:
    """Write all of a result's maps to one file, atomically, with the result itself as JSON.

    Parameters
    ----------
    path
        Its suffix chooses the format: .tif, .fits, .npz, or .h5 for Picasso.
    result
        From `pixel_maps`.

    Examples
    --------
    >>> import numpy as np
    >>> from noisebench.analysis.maps import pixel_maps
    >>> write_maps("maps.npz", pixel_maps(np.random.default_rng(0).normal(100, 2, (50, 16, 24))))
    >>> np.load("maps.npz")["variance"].shape
    (16, 24)
    """
    path = Path(path)
    write, _ = maps_format(path)
    # A name that the caller gave may be a private path, and is of no use inside the file.
    described = result.model_dump(mode="json", exclude={"output"})
    described |= {"units": MAP_UNITS, "defect_bits": {str(kind.name).lower(): kind.value for kind in Defect}}
    arrays = result.maps.arrays()
    with replacing(permitted(path)) as temporary:
        write(temporary, arrays, described)


def read_maps(path: str | Path) -> PixelMaps:
    """Read a file of `write_maps`, or a camera calibration that Picasso made.

    Parameters
    ----------
    path
        A .tif, .fits, .npz or .h5 file.

    Returns
    -------
    PixelMaps
        Offset in DN, variance in DN^2, and whichever other maps the file holds.

    Examples
    --------
    >>> import numpy as np
    >>> np.savez("own.npz", offset=np.full((4, 6), 100), variance=np.full((4, 6), 2.5))
    >>> read_maps("own.npz").offset.shape
    (4, 6)
    """
    path = permitted(Path(path))
    _, read = maps_format(path)
    if not path.is_file():
        raise InputError(f"There is no file of maps at {path}.")
    try:
        arrays = read(path)
    except NoisebenchError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"Cannot read the maps in {path}: {error}") from None
    if not {"offset", "variance"} <= arrays.keys():
        raise InputError(
            f"{path} holds no offset and variance maps; make them with `noisebench analyze maps`."
        )
    shape = arrays["offset"].shape
    is_frame = len(shape) >= 2 and shape[2:] in ((), (3,))
    if not is_frame or any(
        array.shape != shape or array.dtype.kind not in "uif" for array in arrays.values()
    ):
        raise InputError(f"The maps in {path} must all be numbers in the shape of one frame.")
    if "defects" in arrays:
        arrays["defects"] = np.nan_to_num(arrays["defects"], nan=Defect.MISSING).clip(0, 255)
    return PixelMaps(
        **{name: a.astype(np.uint8 if name == "defects" else np.float32) for name, a in arrays.items()}
    )


def maps_format(
    path: Path,
) -> tuple[Callable[[Path, Arrays, dict[str, Any]], None], Callable[[Path], Arrays]]:
    """The writer and reader for a file's suffix. Call it early, to fail before a long analysis."""
    if (found := _FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"{path} cannot hold maps; end its name in .tif, .fits, .npz or .h5.")
    if found[0] is _write_hdf5:
        _h5py(path)
    return found


def _planes_first(array: np.ndarray) -> np.ndarray:
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array


def _planes_last(array: np.ndarray) -> np.ndarray:
    return np.moveaxis(array, 0, 2) if array.ndim == 3 else array


def _charge(shape: tuple[int, ...], dtype: Any, path: Path) -> None:
    charge(1, math.prod(shape) * np.dtype(dtype).itemsize, path.name)


def _write_tiff(path: Path, arrays: Arrays, described: dict[str, Any]) -> None:
    import tifffile

    stack = np.stack([_planes_first(array) for array in arrays.values()], dtype=np.float32)
    colours = (" R", " G", " B") if stack.ndim == 4 else ("",)
    metadata = {
        "axes": "ZCYX" if stack.ndim == 4 else "ZYX",
        "Labels": [name + colour for name in arrays for colour in colours],
        "Info": json.dumps(described),
    }
    tifffile.imwrite(path, stack, imagej=True, metadata=metadata)


def _read_tiff(path: Path) -> Arrays:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        labels, series = (tiff.imagej_metadata or {}).get("Labels", []), tiff.series[0]
        names = list(dict.fromkeys(label.split(" ")[0] for label in labels))
        if "offset" not in names:
            return {}
        _charge(series.shape, series.dtype, path)
        stack = series.asarray()
    return {
        name: _planes_last(planes) for name, planes in zip(names, stack, strict=True) if name in MAP_NAMES
    }


def _write_fits(path: Path, arrays: Arrays, described: dict[str, Any]) -> None:
    from astropy.io import fits

    cards = {
        "NDARK": described["dark_frames"],
        "EXPTIME": described["exposure_s"],
        "BAYERPAT": described["cfa"],
    }
    primary = fits.PrimaryHDU()
    primary.header.update({key: value for key, value in cards.items() if value is not None})
    primary.header["RESULT"] = json.dumps(described)
    units = [fits.ImageHDU(_planes_first(array).copy(), name=name) for name, array in arrays.items()]
    for name, unit in zip(arrays, units, strict=True):
        if text := {"offset": "adu", "variance": "adu**2", "gain": "adu/electron"}.get(
            name.removesuffix("_error")
        ):
            unit.header["BUNIT"] = text
    fits.HDUList([primary, *units]).writeto(path)


def _read_fits(path: Path) -> Arrays:
    from astropy.io import fits

    arrays = {}
    with fits.open(path, memmap=False) as units:
        for unit in units:
            if isinstance(unit, fits.ImageHDU) and unit.name.lower() in MAP_NAMES:
                _charge(unit.shape, np.float32, path)
                arrays[unit.name.lower()] = _planes_last(np.array(unit.data))
    return arrays


def _write_npz(path: Path, arrays: Mapping[str, Any], described: dict[str, Any]) -> None:
    with path.open("wb") as file:
        np.savez(file, metadata=json.dumps(described), **arrays)


def _read_npz(path: Path) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        charge(1, sum(entry.file_size for entry in archive.infolist()), path.name)
    with np.load(path, allow_pickle=False) as stored:
        return {name: stored[name] for name in MAP_NAMES if name in stored}


def _h5py(path: Path) -> Any:
    return library("h5py", "hdf5", path, "an HDF5 file")


def _write_hdf5(path: Path, arrays: Arrays, described: dict[str, Any]) -> None:
    """Picasso divides by the gain and knows no mask, so its maps get their median where they have no value."""
    arrays = dict(arrays)
    for name in MAP_UNITS.keys() & arrays.keys():
        sound = arrays[name] > 0 if name == "gain" else np.isfinite(arrays[name])
        if sound.any():
            arrays[name] = np.where(sound, arrays[name], np.median(arrays[name][sound]))
    shown_by_picasso = {
        "Generated by": "noisebench",
        "Height": described["height"],
        "Width": described["width"],
        "Frames": described["dark_frames"],
        "Gain levels": len(described["lit_frames"]),
        "Gain frames": sum(described["lit_frames"]),
        "Offset median (ADU)": float(np.median(arrays["offset"])),
        "Variance median (ADU^2)": float(np.median(arrays["variance"])),
        "Hot pixels": int(np.count_nonzero(arrays["defects"] & np.uint8(Defect.HOT | Defect.NOISY))),
    }
    with _h5py(path).File(path, "w") as file:
        file.update(arrays)
        file.attrs["metadata"] = json.dumps(shown_by_picasso | {"noisebench": described})


def _read_hdf5(path: Path) -> Arrays:
    h5py, arrays = _h5py(path), {}
    with h5py.File(path, "r") as file:
        for name in MAP_NAMES:
            # Links, and external and virtual data, could lead to any other file.
            if isinstance(file.get(name, getlink=True), h5py.HardLink):
                dataset = file[name]
                if dataset.external or dataset.is_virtual:
                    raise InputError(
                        f"The {name} map of {path} is kept in another file; copy it into this one."
                    )
                _charge(dataset.shape, dataset.dtype, path)
                arrays[name] = np.asarray(dataset[()])
    return arrays


_FORMATS = {
    **dict.fromkeys((".tif", ".tiff"), (_write_tiff, _read_tiff)),
    **dict.fromkeys((".fits", ".fit", ".fts"), (_write_fits, _read_fits)),
    ".npz": (_write_npz, _read_npz),
    **dict.fromkeys((".h5", ".hdf5"), (_write_hdf5, _read_hdf5)),
}
