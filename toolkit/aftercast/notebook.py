"""Scores, comparisons and models show as tables in a notebook."""

from iris.cube import Cube

from aftercast.cubes.content import CONTENT


class TabledCube(Cube):
    """A cube like any other, but for how Jupyter shows it."""

    def _repr_html_(self) -> str:
        from aftercast.cli.printing import as_html

        return as_html(self) or str(super()._repr_html_())  # type: ignore[no-untyped-call]


def shown_as_table(cube: Cube) -> Cube:
    if CONTENT in cube.attributes and type(cube) is Cube:
        cube.__class__ = TabledCube
    return cube
