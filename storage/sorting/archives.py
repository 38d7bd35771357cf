"""Unpacking a zip archive that came from someone else."""

import io
import re
import shutil
import zipfile
import zlib
from pathlib import Path

from ...core.errors import InputError
from ..access import TooLargeError
from ..atomic import writing
from ..images.file import check_allowance
from ..run_folder import require_space

CHUNK_BYTES = 1 << 20
MAX_DEPTH, MAX_PART_BYTES, MAX_NAME = 8, 240, 600
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def safe_parts(name: str) -> list[str]:
    """The parts of a relative file name that stays inside its folder on every system."""
    parts = [part for part in re.split(r"[\\/]", name) if part not in ("", ".")]
    if not parts or re.match(r"[\\/]|[A-Za-z]:[\\/]", name) or any(not part.strip(". ") for part in parts):
        raise InputError(
            f"The file {name[:100]!r} came with a path that is absolute or has '..'; it must be relative."
        )
    parts = [re.sub(r'[\x00-\x1f\x7f<>:"|?*\ud800-\udfff]', "_", part) for part in parts]
    if len(parts) > MAX_DEPTH or len(name) > MAX_NAME or any(len(p.encode()) > MAX_PART_BYTES for p in parts):
        raise InputError(f"The file name {name[:100]!r} is too long, or more than {MAX_DEPTH} folders deep.")
    return [f"_{part}" if _DEVICE_NAME.fullmatch(part) else part for part in parts]


def unpack(path: Path, folder: Path, max_files: float, max_bytes: float) -> tuple[int, int]:
    """Unpack as plain files, overwriting none. Returns their number and size, which are checked first."""
    try:
        with zipfile.ZipFile(path) as archive:
            files = [(safe_parts(info.filename), info) for info in archive.infolist() if not info.is_dir()]
            # zipfile never yields more of an entry than the size that it declares.
            size = sum(info.file_size for _, info in files)
            if len(files) > max_files or size > max_bytes:
                raise TooLargeError(
                    f"{path.name} unpacks to {len(files)} files and {size >> 20} MiB, over the limit."
                )
            if any(info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for _, info in files):
                raise InputError(f"{path.name} is packed with an unusual method; pack it with deflate.")
            check_allowance(path, len(files), size)
            require_space(folder, size)
            folder.mkdir(parents=True, exist_ok=True)
            for parts, info in files:
                if parts[0] != "__MACOSX":
                    with (
                        archive.open(info) as source,
                        create(folder.joinpath(*parts)) as target,
                        writing(folder),
                    ):
                        shutil.copyfileobj(source, target, CHUNK_BYTES)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{path.name} is not a zip archive that can be unpacked: {error}") from None
    return len(files), size


def create(path: Path) -> io.BufferedWriter:
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            return path.open("xb")
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"Two files or folders would share a name with '{path.name}'; rename one."
            ) from None
