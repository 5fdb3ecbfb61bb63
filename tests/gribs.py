"""GRIB messages written by ecCodes, so that tests do not lean on the code that they check."""

import eccodes
import numpy as np

BOX = {
    "Ni": 4,
    "Nj": 3,
    "latitudeOfFirstGridPointInDegrees": 52.0,
    "latitudeOfLastGridPointInDegrees": 50.0,
    "longitudeOfFirstGridPointInDegrees": 0.0,
    "longitudeOfLastGridPointInDegrees": 3.0,
    "iDirectionIncrementInDegrees": 1.0,
    "jDirectionIncrementInDegrees": 1.0,
}
RAIN = {"parameterCategory": 1, "parameterNumber": 8, "typeOfStatisticalProcessing": 1}


def message(values, template=0, sample="regular_ll_sfc_grib2", grid=BOX, centre=7, **keys):
    """Of 2 m temperature at +6 h, unless the keys say otherwise. They are set in order."""
    handle = eccodes.codes_grib_new_from_samples(sample)
    usual = {"dataDate": 20240101, "dataTime": 0}
    if sample.endswith("2"):
        usual = {"deleteLocalDefinition": 1, "centre": centre, "tablesVersion": 30} | usual
        usual |= {"typeOfProcessedData": 1, "productDefinitionTemplateNumber": template}
    if not {"paramId", "parameterNumber"} & keys.keys():
        usual |= {"paramId": 167}
        if sample.endswith("2"):
            usual |= {"productDefinitionTemplateNumber ": template}
    usual |= {} if {"stepRange", "forecastTime", "step"} & keys.keys() else {"step": 6}
    for key, value in [*usual.items(), *grid.items(), *keys.items()]:
        eccodes.codes_set(handle, key.strip(), value)
    if callable(values):
        if "Nx" in grid:
            eccodes.codes_set_values(handle, np.zeros(grid["Nx"] * grid["Ny"]))
        values = values(*(eccodes.codes_get_array(handle, k) for k in ("latitudes", "longitudes")))
    if np.ndim(values) == 0:
        values = np.full(grid["Ni"] * grid["Nj"], values)
    values = np.ravel(values).astype(float)
    eccodes.codes_set(handle, "bitsPerValue", 24)
    if np.isnan(values).any():
        eccodes.codes_set(handle, "bitmapPresent", 1)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=9999))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def member(values, number, **keys):
    return message(values, 1, perturbationNumber=number, numberOfForecastsInEnsemble=9, **keys)


def rain(amount, steps, template=8, **keys):
    return message(amount, template, **RAIN, stepRange=steps, **keys)


def in_one_message(messages, path):
    """By ecCodes's own means of putting several fields in one message."""
    together = eccodes.codes_grib_multi_new()
    for content in messages:
        handle = eccodes.codes_new_from_message(content)
        eccodes.codes_grib_multi_append(handle, 4, together)
        eccodes.codes_release(handle)
    with open(path, "wb") as file:
        eccodes.codes_grib_multi_write(together, file)
    eccodes.codes_grib_multi_release(together)
    eccodes.codes_grib_multi_support_off()


def stored(rows, mode):
    """Rows from south to north, each from west to east, in the order of a scanning mode."""
    ys, xs = (list(range(length)) for length in rows.shape)
    ys, xs = ys if mode & 64 else ys[::-1], xs[::-1] if mode & 128 else xs
    lines = [[rows[y, x] for y in ys] for x in xs] if mode & 32 else [rows[y, xs] for y in ys]
    return np.concatenate(
        [line[::-1] if mode & 16 and at % 2 else line for at, line in enumerate(lines)]
    )
