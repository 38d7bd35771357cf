"""DSLR and mirrorless cameras on USB, through libgphoto2."""

from .camera import GPhotoCamera
from .connection import list_cameras as list_cameras
from .options import GPhotoOptions

__all__ = ["GPhotoCamera", "GPhotoOptions"]
