# SPDX-License-Identifier: GPL-3.0-or-later
"""Companion's own model of a flowgraph, in this process and without a window."""

from functools import cache
from unittest import mock

import yaml
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
from support import ROOT

BLOCKS = {
    block["id"]: block
    for block in (yaml.safe_load(f.read_text()) for f in sorted(ROOT.glob("grc/*.block.yml")))
}
NOT_SETTINGS = ("variables", "checks", "gui_hint")


@cache
def load_platform():
    """Return Companion's library of blocks, with ours and only a few of its own."""
    version, prefs = gr.version(), gr.prefs()
    platform = Platform(version=version, version_parts=version.split(".")[:3], prefs=prefs)
    stock = [path for path in platform.config.block_paths if not path.startswith(str(ROOT))]
    wanted = "options.block variable.block parameter.block uhd_usrp_source.block stream.domain"
    names = tuple(f"/{name}.yml" for name in [*wanted.split(), "message.domain"])
    files = [file for file in platform._iter_files_in_block_path(stock) if file.endswith(names)]
    # No documentation is needed, and the user's cache of all the blocks stays as it is.
    with (
        mock.patch.object(platform, "_docstring_extractor"),
        mock.patch("gnuradio.grc.core.cache.Cache.save"),
    ):
        platform.build_library([*files, str(ROOT / "grc")])
    return platform


def validated_graph(placed):
    """Return a flowgraph of unconnected blocks, each given as its ID, its kind and its fields."""
    graph = load_platform().make_flow_graph()
    options = {"id": "program", "generate_options": "no_gui", "run_options": "run"}
    graph.import_data(
        {
            "options": {"parameters": options, "states": {}},
            "blocks": [{"name": n, "id": k, "parameters": p, "states": {}} for n, k, p in placed],
            "connections": [],
            "metadata": {"file_format": 1},
        }
    )
    graph.rewrite()
    graph.validate()
    return graph


def program_of(graph):
    """Return the Python source that Companion generates for a flowgraph."""
    return load_platform().Generator(graph, ".")._build_python_code_from_template()[-1][1]
