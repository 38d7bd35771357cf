"""The noise model of a single frame, as an analysis of a file."""

from ...analysis.image import ImageResult, image_noise
from ..method import Method
from ..request import BurstArgument, FrameRequest


class ImageRequest(FrameRequest):
    image: BurstArgument
    """One raw frame, best of a defocused scene that runs from black to white."""

    def analyse(self) -> ImageResult:
        return image_noise(self.open(self.image))


METHOD = Method("image", "Noise against level, from one defocused frame.", request=ImageRequest)
