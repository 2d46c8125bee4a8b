"""`napari-pvdamp view`."""

from argparse import Namespace

from napari_pvdamp.commands.common import named_files, reading_options, simulation_of
from napari_pvdamp.io import check_output
from napari_pvdamp.io.formats import find_file
from napari_pvdamp.methods.method_table import methods_named
from napari_pvdamp.viewer.availability import check_window_can_open


def run(arguments: Namespace) -> int:
    inputs = [find_file(arguments.file)] if arguments.file else []
    if arguments.screenshot:
        check_output(arguments.screenshot, [*inputs, *named_files(arguments)], [".png"])
    methods, simulation = methods_named(arguments.methods), simulation_of(arguments)
    check_window_can_open()

    from napari_pvdamp.viewer.launch import launch

    launch(
        arguments.file, reading_options(arguments), arguments.run, arguments.screenshot, methods, simulation
    )
    return 0
