"""Silixa's own HDF5: ``Acoustic``, with the properties of its TDMS files as attributes."""

from dascodecs.formats import contract, silixa
from dascodecs.formats.hdf5_layouts import axes, fields
from dascodecs.formats.hdf5_layouts.recording import Found, Recording


def read(recording: Recording) -> Found | None:
    dataset = fields.dataset(recording.handle, "Acoustic", 2)
    if dataset is None or not silixa.recognises(dataset.attrs):
        return None
    properties = {key: fields.text(dataset, key) for key in dataset.attrs}
    array = recording.array(dataset, axes.named_time_axis(dataset) == 1)
    array = silixa.describe(array, properties, recording.notes)
    serial = properties.get("SystemInfomation.Devices1.SerialNum")
    return Found("Silixa_H5", [contract.with_meaning(array, instrument_id=serial)], "1")
