"""Scientific cameras, shutters and light sources, through Micro-Manager's device adapters."""

from .camera import MicroManagerCamera
from .lights import MicroManagerLights
from .options import MicroManagerLightsOptions, MicroManagerOptions

__all__ = ["MicroManagerCamera", "MicroManagerLights", "MicroManagerLightsOptions", "MicroManagerOptions"]
