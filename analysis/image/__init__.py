"""A noise model from one frame (Foi, Trimeche, Katkovnik and Egiazarian, 2008)."""

from .method import ImageResult, image_noise

__all__ = ["ImageResult", "image_noise"]
