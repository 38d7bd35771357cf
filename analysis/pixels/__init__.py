"""Passes over pixels that methods share: kernels, moments, samples and the scale of the values."""
