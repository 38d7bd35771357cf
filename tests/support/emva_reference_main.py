"""Run by the interpreter that has emva1288: prints that package's results for a descriptor as JSON.

With a second argument it adds the curves that the package plots, by the plot's name and the curve's label.
"""

import json
import sys

from emva1288 import process

NAMES = ["K", "QE", "sigma_d", "sigma_y_dark", "u_e_sat", "u_e_min", "SNR_max", "DR_dB"]
NAMES += ["DSNU1288", "PRNU1288", "LE_min", "LE_max"]
NAMES += [f"{name}1288_{part}" for name in ("DSNU", "PRNU") for part in ("row", "col", "pixel")]

parser = process.ParseEmvaDescriptorFile(sys.argv[1])
results = process.Results1288(process.Data1288(process.LoadImageData(parser.images).data).data)
values = {name: getattr(results, name) for name in NAMES}
found = {name: float(value() if callable(value) else value) for name, value in values.items()}
if sys.argv[2:]:
    from emva1288.process import plotting
    from matplotlib.figure import Figure

    results.id = 0
    for plot in plotting.EVMA1288plots:
        if any(word in plot.__name__ for word in ("Spectrogram", "Histogram", "Profile")):
            plot(figure := Figure()).plot(results)
            curves = found[plot.__name__.removeprefix("Plot")] = {}
            for line in (line for axes in figure.axes for line in axes.lines):
                curves.setdefault(line.get_label(), []).append(line.get_xydata().T.tolist())
print(json.dumps(found))
