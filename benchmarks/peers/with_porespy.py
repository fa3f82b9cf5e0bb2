"""porespy's drainage of an array by x, y and z, from xmin, with water trapped from xmax.

The arguments are the array's file, the oil's angle, and the pressures in σ per voxel. It prints the
oil's saturation at each, and the seconds of the second call, since the first compiles.
"""

import json
import sys
import time

import numpy as np
import porespy

is_open, angle = np.load(sys.argv[1]).astype(bool), float(sys.argv[2])
pressures = np.array(sys.argv[3:], float)
inlets, outlets = np.zeros((2, *is_open.shape), bool)
inlets[0] = outlets[-1] = True
porespy.settings.tqdm["disable"] = True
for _ in range(2):
    began = time.perf_counter()
    entries = porespy.filters.capillary_transform(is_open, theta=angle)
    found = porespy.simulations.drainage(is_open, entries, None, inlets, outlets, steps=pressures)
    seconds = time.perf_counter() - began
invaded = np.where(found.im_seq > 0, found.im_pc, np.inf)[is_open]
print(json.dumps([[(invaded <= p).mean() for p in pressures], seconds]))
