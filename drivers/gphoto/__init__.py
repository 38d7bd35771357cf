"""DSLR and mirrorless cameras on USB, through libgphoto2."""

from .camera import GPhotoCamera
from .connection import GPhotoListing, list_cameras
from .options import GPhotoOptions

__all__ = ["GPhotoCamera", "GPhotoListing", "GPhotoOptions", "list_cameras"]
