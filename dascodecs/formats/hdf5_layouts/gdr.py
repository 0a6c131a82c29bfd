"""The Geothermal Data Repository's standard. It states no first distance, so they start at 0."""

from dascodecs.formats import contract, dates
from dascodecs.formats.hdf5_layouts import axes, fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording


def read(recording: Recording) -> Found | None:
    handle = recording.handle
    dataset = fields.dataset(handle, "DasRawData/RawData", 2)
    series = fields.dataset(handle, "DasRawData/DasTimeArray")
    if dataset is None or not stamps.is_series(series):
        return None
    interrogator = handle.get("DasMetadata/Interrogator")
    about = handle.get("DasMetadata/Interrogator/Acquisition")
    unit = dates.unit_of(stamps.first(series)) or 1
    array = recording.stamped(dataset, axes.named_time_axis(dataset) == 1, series, unit)
    if rate := fields.number(about, "AcquisitionSampleRate"):
        recording.check_step(array, "AcquisitionSampleRate", contract.step_at(rate))
    if spacing := fields.number(about, "SpatialSamplingInterval"):
        units = fields.length_unit(about, "SpatialSamplingIntervalUnit")
        array = recording.spaced(array, 0, spacing, units)
    array = contract.with_meaning(
        array,
        data_units=fields.text(about, "UnitOfMeasure"),
        **fields.gauge(about, "GaugeLength", "GaugeLengthUnit"),
        instrument_id=fields.text(interrogator, "SerialNumber"),
    )
    return Found("GDR_DAS", [array], "1")
