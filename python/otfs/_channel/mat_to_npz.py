# SPDX-License-Identifier: GPL-3.0-or-later
"""A script: mat_to_npz.py MOST_VALUES NAME... < FILE.mat > FILE.npz

The output has the variables that are named, and `all_names`, which lists every one in the input.
"""

import io
import sys

import numpy as np
import scipy.io

if __name__ == "__main__":
    most, names, file = int(sys.argv[1]), sys.argv[2:], sys.stdin.buffer
    listed = scipy.io.whosmat(file)
    if any(np.prod(shape, dtype=float) > most for _, shape, _ in listed):
        sys.exit(f"it is over the limit of {most} tap values")
    file.seek(0)
    variables, archive = scipy.io.loadmat(file, variable_names=names), io.BytesIO()
    wanted = {name: variables[name] for name in names if name in variables}
    np.savez(archive, all_names=[name for name, _, _ in listed], **wanted)
    sys.stdout.buffer.write(archive.getbuffer())
