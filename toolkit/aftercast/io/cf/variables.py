"""Which variables of a dataset are data, and which describe them."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from aftercast.compute.arrays import AnyArray
from aftercast.compute.notes import warn
from aftercast.cubes.form_marks import FAMILY_ATTRIBUTE, MEMBER_NAMES
from aftercast.errors import list_some
from aftercast.io.cf.dataset import Dataset, Labelled, Variable, groups_around
from aftercast.io.cf.decoding import decoded, decoded_text, text_dims
from aftercast.io.cf.metadata import units_of
from aftercast.io.cf.roles import position_of
from aftercast.labels.attributes import CONTENT
from aftercast.labels.coord_names import IDENTIFIERS
from aftercast.labels.flags import FLAG_NAME
from aftercast.labels.timing import LEAD_NAMES, RUN_NAMES, VALID_NAMES

_ANYWHERE = {*RUN_NAMES, *LEAD_NAMES, *VALID_NAMES, *IDENTIFIERS, *MEMBER_NAMES, "xtime"}
_AT_SITES = {"alt", "altitude", "elevation", "station_altitude", "station_elevation"}
_REFERENCES = (
    "coordinates",
    "bounds",
    "climatology",
    "grid_mapping",
    "ancillary_variables",
    "cell_measures",
)
_RAGGED = {"sample_dimension", "instance_dimension"}


class Contents:
    """A dataset's variables, sorted into data and labels. `named` ones are labels in any case."""

    def __init__(self, dataset: Dataset, named: Collection[str]) -> None:
        self.dataset = dataset
        everything = dataset.variables.values()
        self._axes = {dim for each in everything if each.values.dtype != "S1" for dim in each.dims}
        referred = {
            found
            for each in everything
            for key in each.attributes.keys() & _REFERENCES
            for name in each.text(key).split()
            if (found := dataset.find(name.rstrip(":"), each)) and found is not each
        }
        shared = str(dataset.attributes[""].get("coordinates", "")).split()  # xarray's
        rest = [each for each in everything if each not in referred and not _is_mapping(each)]
        rest = [each for each in rest if self._dims(each) != (each.own_name,)]
        self._loose = [
            each for each in rest if each.name in (*shared, *named) or self._is_label(each)
        ]
        self._loose += [each for each in everything if each in referred and each.name in named]
        data = [each for each in rest if each not in self._loose]
        data = data or [each for each in rest if not each.is_text][-1:]  # a list of sites, say
        self.data = sorted([each for each in data if each.dims] or data, key=lambda v: v.name)

    def labelled(self, variable: Variable, values: AnyArray | None = None) -> Labelled:
        """The variable and all that describes it. What has to be left out is named."""
        left_out: list[str] = []
        attributes = self.dataset.attributes_for(variable)
        mappings = [each for each in self._candidates(variable, []) if _is_mapping(each)]
        mappings = [*self._referred(variable, "grid_mapping", left_out), *mappings]
        mapping = next(filter(_is_mapping, mappings), mappings[0] if mappings else None)
        ours = {CONTENT, FAMILY_ATTRIBUTE} & {*variable.attributes, *attributes}
        ancillaries = []
        for each in self._referred(variable, "ancillary_variables", left_out):
            if (ours or each.name == FLAG_NAME) and set(each.dims) <= set(variable.dims):
                ancillaries.append(each)
            else:
                left_out.append(f"the ancillary variable {each.name}")
        labels = [
            self._label(each, left_out)
            for each in self._labels(variable, left_out)
            if each is not mapping and each not in ancillaries
        ]
        if "cell_measures" in variable.attributes:
            left_out.append(f"the cell measures ({variable.text('cell_measures')})")
        if left_out:
            warn(f"{variable.name} is read without {list_some(dict.fromkeys(left_out))}.")
        data = decoded(variable, values)
        return Labelled(data, tuple(labels), tuple(ancillaries), mapping, attributes)

    def _dims(self, variable: Variable) -> tuple[str, ...]:
        return text_dims(variable, self._axes)

    def _is_label(self, variable: Variable) -> bool:
        along_one = len(variable.dims) == 1
        return bool(
            variable.is_text
            or variable.names & _ANYWHERE
            or position_of(variable)
            or variable.attributes.keys() & _RAGGED
            or (along_one and (variable.names & _AT_SITES or "cf_role" in variable.attributes))
        )

    def _referred(self, variable: Variable, key: str, left_out: list[str]) -> Iterator[Variable]:
        for name in variable.text(key).split():
            if found := self.dataset.find(name.rstrip(":"), variable):
                yield found
            else:
                left_out.append(f"{name}, which it names in `{key}` but is not there")

    def _candidates(self, variable: Variable, left_out: list[str]) -> list[Variable]:
        on_axes = (self.dataset.find(dim, variable) for dim in variable.dims)
        found = [each for each in on_axes if each and self._dims(each) == (each.own_name,)]
        return found + list(self._referred(variable, "coordinates", left_out))

    def _labels(self, variable: Variable, left_out: list[str]) -> list[Variable]:
        groups, dims = set(groups_around(variable.name)), set(variable.dims)
        loose = [each for each in self._loose if each.name.rpartition("/")[0] in groups]
        for each in loose:  # the stations of ragged time series
            if each.text("sample_dimension") in dims:
                dims |= set(each.dims)
            elif "instance_dimension" in each.attributes and set(each.dims) <= dims:
                dims.add(each.text("instance_dimension"))
        on_axes = (self.dataset.find(dim, variable) for dim in sorted(dims - set(variable.dims)))
        stated = [*self._candidates(variable, left_out), *filter(None, on_axes)]
        for each in stated:
            if not set(self._dims(each)) <= dims:
                left_out.append(f"the coordinate {each.name}, which lies along other axes")
        positions = {position_of(each) for each in stated} - {None}
        found = dict.fromkeys(stated + [v for v in loose if position_of(v) not in positions])
        return [each for each in found if set(self._dims(each)) <= dims and each is not variable]

    def _label(self, variable: Variable, left_out: list[str]) -> Variable:
        if variable.is_text:
            return decoded_text(variable, self._axes)
        label = decoded(variable)
        for key in variable.attributes.keys() & {"bounds", "climatology"}:
            for edges in self._referred(variable, key, left_out):
                own = [edges.dims.index(dim) for dim in variable.dims if dim in edges.dims]
                other = [at for at in range(len(edges.dims)) if at not in own]
                if len(other) == 1 and len(own) == len(variable.dims):
                    label = replace(label, bounds=_bounds(edges, variable).transpose(own + other))
                else:
                    left_out.append(f"the bounds {edges.name}, whose shape does not fit")
        return label


def _bounds(edges: Variable, of: Variable) -> AnyArray:
    """In the coordinate's units: xarray may encode times and their bounds differently."""
    values = decoded(edges).values
    if edges.text("units") in ("", of.text("units")):
        return values
    ours, theirs = units_of(of.attributes), units_of({**of.attributes, **edges.attributes})
    return theirs.convert(values.astype(float), ours) if theirs.is_convertible(ours) else values


def _is_mapping(variable: Variable) -> bool:
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
    return variable.size == 1 and bool(variable.attributes.keys() & marks)
