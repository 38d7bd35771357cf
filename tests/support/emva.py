"""Photon-transfer data sets with a known truth, and the reference package as a black box."""

import json
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from noisebench.analysis import as_burst
from noisebench.analysis.emva import FrameSet
from noisebench.drivers.simulator import Sensor, preset
from support.real_sensor import RealSensor

FULL_S = 0.02
REFERENCE_NAMES = {
    "system_gain": "K",
    "quantum_efficiency": "QE",
    "dark_noise": "sigma_d",
    "read_noise": "sigma_y_dark",
    "saturation_capacity": "u_e_sat",
    "snr_max": "SNR_max",
    "dynamic_range": "DR_dB",
    "sensitivity_threshold": "u_e_min",
    "dsnu": "DSNU1288",
    "prnu": "PRNU1288",
    "linearity_error_min": "LE_min",
    "linearity_error_max": "LE_max",
}


def small_sensor(**changes):
    return preset(
        "mono", **{"width": 128, "height": 96, "hot_pixel_share": 0, "dark_current_pattern": 0} | changes
    )


def record(
    model, *, seed=0, steps=30, top=1.15, per_step=2, stack=16, by_light=False, light=None, process=None
):
    """Lit and dark sets up to `top` times saturation, by exposure or by light.

    `light(random)` scales each lit frame, and `process(signal_dn)` stands for the camera's processing.
    """
    sensor, random = Sensor(model, seed), np.random.default_rng([seed, 9])

    def frames(count, share, exposure_s):
        def one():
            electrons = share * model.saturation_e * (light(random) if light else 1)
            signal = sensor.signal_dn(electrons, exposure_s, 0, 25)
            return sensor.digitise(process(signal) if process else signal)

        burst = as_burst(np.stack([one() for _ in range(count)]), bits=model.bits, cfa=model.cfa)
        return FrameSet(burst, exposure_s, share * model.saturation_e / model.quantum_efficiency or None)

    plan = [(per_step, share) for share in np.linspace(0.01, top, steps).tolist()] + [(stack, 0.5)] * bool(
        stack
    )
    lit = [frames(count, share, FULL_S * (1 if by_light else share)) for count, share in plan]
    darks = dict.fromkeys((len(source.frames), source.exposure_s) for source in lit)
    return lit, [frames(count, 0, exposure_s) for count, exposure_s in darks]


def record_real(*, steps=16, stack=16, top=1.15, **options):
    """The same from the independent model of a real sensor, and that model."""
    sensor = RealSensor(scene="flat", fill=top, **{"width": 160, "height": 120} | options)

    def frames(count, share, lights):
        # `fill` sets the light, so each step is a sensor of its own with the same patterns and other noise.
        step = replace(sensor, fill=share * top)
        step.__dict__["_random"] = sensor._random
        burst = step.burst(count, lights, FULL_S * share)
        return FrameSet(as_burst(burst, **sensor.known), FULL_S * share)

    plan = [(2, share) for share in np.linspace(0.02, 1, steps).tolist()] + [(stack, 0.5 / top)] * bool(stack)
    return sensor, *([frames(count, share, lights) for count, share in plan] for lights in ("ab", ""))


def write_set(folder, lit, dark):
    """Write PNGs and a descriptor, independently of the product's own writer."""
    (folder / "images").mkdir(parents=True)
    first = lit[0].frames
    lines = ["v 4.0", f"n {first.format.bits} {first.shape[1]} {first.shape[0]}"]
    for kind, sets in (("b", lit), ("d", dark)):
        for number, source in enumerate(sets):
            lines.append(f"{kind} {source.exposure_s * 1e9:.1f} {source.photons or ''}".strip())
            for index, frame in enumerate(source.frames):
                name = f"images/{kind}_{number}_{index}.png"
                (folder / name).write_bytes(imagecodecs.png_encode(np.ascontiguousarray(frame), level=1))
                lines.append(f"i {name}")
    (folder / "set.txt").write_text("\n".join(lines) + "\n")
    return folder / "set.txt"


def reference_results(descriptor, *, plots=False):
    python = os.environ.get("NOISEBENCH_EMVA_PYTHON")
    if not python:
        pytest.skip("set NOISEBENCH_EMVA_PYTHON to an interpreter that has emva1288")
    script = Path(__file__).with_name("emva_reference_main.py")
    # -I keeps this folder, with its module named emva, off the path.
    done = subprocess.run(
        [python, "-I", script, descriptor, *["plots"] * plots], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr.strip().splitlines()[-1:]
    return json.loads(done.stdout.splitlines()[-1])


def assert_matches_reference(channel, reference, without=(), within=0.01):
    parts = {"row": "row", "column": "col", "pixel": "pixel"}
    split = {
        f"{key}_{ours}": f"{key.upper()}1288_{part}"
        for key in ("dsnu", "prnu")
        for ours, part in parts.items()
    }
    for ours, theirs in (REFERENCE_NAMES | split).items():
        if ours in without or (ours in split and theirs not in reference):
            continue
        if reference[theirs] is not None and np.isfinite(reference[theirs]):
            assert getattr(channel, ours).value == pytest.approx(reference[theirs], rel=within), ours
        else:
            assert getattr(channel, ours).value == 0 if ours in split else getattr(channel, ours) is None, (
                ours
            )


def assert_curves_match_reference(channel, reference):
    signal_dn = np.mean(channel.prnu_sheet.horizontal_profiles.mean.values)
    for key in ("DSNU", "PRNU"):
        sheet = getattr(channel, f"{key.lower()}_sheet")
        # The package divides the PRNU's power by the signal, not by its square, though it labels the axis in percent.
        factor = 100 / np.sqrt(signal_dn) if key == "PRNU" else 1
        for direction in ("Horizontal", "Vertical"):
            ((_, theirs),) = reference[f"{direction}Spectrogram{key}"]["Data"]
            ours = getattr(sheet, f"{direction.lower()}_spectrogram").values
            assert ours == pytest.approx(factor * np.array(theirs), rel=0.001), (key, direction)
            for part, label in (("middle", "Mid"), ("mean", "Mean"), ("min", "Min"), ("max", "Max")):
                curves = [
                    curve[direction == "Horizontal"] for curve in reference[f"{direction}Profile"][label]
                ]
                theirs = sorted(curves, key=np.mean)[key == "PRNU"]
                ours = getattr(getattr(sheet, f"{direction.lower()}_profiles"), part).values
                assert ours == pytest.approx(theirs, abs=0.02 * sheet.histogram_sigma_dn), (
                    key,
                    direction,
                    part,
                )
        for name, ours in (("Logarithmic", sheet.histogram), ("AccumulatedLog", sheet.accumulated_histogram)):
            ((places, theirs),) = reference[f"{name}Histogram{key}"]["Data"]
            assert ours.values == pytest.approx(theirs, rel=0.001), (key, name)
            assert ours.places == pytest.approx(places, abs=0.01 * sheet.histogram_sigma_dn), (key, name)
