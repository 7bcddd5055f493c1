"""Prints the faults in captures and COMTRADE records.

python locate_in_files.py GRID_FILE FILE...
"""

import sys

from gateway.api import InputError, analyze

if len(sys.argv) < 3:
    sys.exit(__doc__)
try:
    analysis = analyze(sys.argv[1], sys.argv[2:])
except InputError as error:
    sys.exit(str(error))

for warning in analysis.warnings:
    print(warning, file=sys.stderr)
for fault in analysis.faults:
    if fault.HasField("distance_km"):  # zero is a real distance
        print(f"{fault.line}: {fault.distance_km:.1f} ± {fault.uncertainty_km:.1f} km from {fault.from_station}")
    else:
        print(f"Not located: {fault.reason}")
