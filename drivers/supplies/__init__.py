"""Bench supplies on a serial port: the Korad family, SCPI, Aim-TTi, Riden, and any text protocol."""

from .models import MODELS, Model
from .ports import SerialPort, list_ports
from .supply import CustomSupply, KoradSupply, RidenSupply, ScpiSupply, SerialSupply, TtiSupply

__all__ = [
    "MODELS",
    "CustomSupply",
    "KoradSupply",
    "Model",
    "RidenSupply",
    "ScpiSupply",
    "SerialPort",
    "SerialSupply",
    "TtiSupply",
    "list_ports",
]
