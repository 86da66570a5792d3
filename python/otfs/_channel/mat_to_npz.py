# SPDX-License-Identifier: GPL-3.0-or-later
"""A script that converts a MATLAB file, so that a crash of SciPy's reader ends only this process.

    mat_to_npz.py MAX_VALUES NAME... < FILE.mat > FILE.npz

The output has the variables that are named, and `all_names`, which lists every one in the input.
"""

import io
import sys

import numpy as np
import scipy.io

if __name__ == "__main__":
    max_values, names, file = int(sys.argv[1]), sys.argv[2:], sys.stdin.buffer
    listed = scipy.io.whosmat(file)
    if any(np.prod(shape, dtype=float) > max_values for _, shape, _ in listed):
        sys.exit(f"it is over the limit of {max_values} tap values")
    file.seek(0)
    variables, archive = scipy.io.loadmat(file, variable_names=names), io.BytesIO()
    wanted = {name: variables[name] for name in names if name in variables}
    np.savez(archive, all_names=[name for name, _, _ in listed], **wanted)
    sys.stdout.buffer.write(archive.getbuffer())
