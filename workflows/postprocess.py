"""Post-processing with xarray alone: python postprocess.py STORE AXIS

For each value of one sweep axis, the worst yield and each output's worst Cpk over all the others.
"""

import sys

import xarray as xr

if len(sys.argv) != 3:
    sys.exit(__doc__)
store, axis = sys.argv[1:]
outputs = xr.open_zarr(store)
assemblies = xr.open_zarr(store, group="assemblies")
others = [name for name in assemblies.dims if name != axis]

table = outputs["cpk"].min(others).to_pandas().add_prefix("Cpk of ")
table["yield"] = assemblies["yield"].min(others).to_pandas()
print(table.to_string(float_format="{:.5f}".format))
