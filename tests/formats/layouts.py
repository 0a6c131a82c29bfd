"""Made-up HDF5 files for `test_contract`: from NOON on at 100 Hz, and from 10 m on every 2 m."""

import h5py
import numpy as np

from tests.formats import vendors
from tests.formats.vendors import NOON, SECOND, new_file

START = "2024-05-01T12:00:00"


def nanoseconds(data):
    return NOON + np.arange(len(data)) * SECOND // 100


def metres(data):
    return 10 + 2.0 * np.arange(data.shape[1])


def prodml(path, data):
    return vendors.prodml(path, data, locus=5)


def silixa(path, data, **changed):
    stamp = "01/05/2024 12:00:00.000 (UTC)"
    header = {
        "SamplingFrequency[Hz]": 100.0,
        "GPSTimeStamp": stamp,
        "CPUTimeStamp": stamp,
        "GaugeLength": 10.0,
        "Start Distance (m)": 10.0,
        "Stop Distance (m)": metres(data)[-1],
        "StartPosition[m]": 300.0,
        "SpatialResolution[m]": 2.0,
    }
    with new_file(path) as file:
        file.create_dataset("Acoustic", data=data).attrs.update(header | changed)
    return path


def febus(path, data, starts=None, length=50, **attributes):
    """`data` is cut into blocks of `length` rows, which are stamped `starts` seconds after noon."""
    blocks = data.reshape(-1, length, data.shape[1])
    starts = np.arange(len(blocks)) * length / 100 if starts is None else np.array(starts)
    header = {
        "Extent": [5, 4 + data.shape[1], 0, length - 1, 0, 0],
        "Spacing": [2.0, 10.0, 1.0],
        "Origin": [0.0, 0.0, 0.0],
        "GaugeLength": [10.0],
        "Version": "2.3.13",
    }
    with new_file(path) as file:
        file["fa1/Source1/time"] = np.where(np.isnan(starts), 0, NOON / SECOND + starts)
        file["fa1/Source1/Zone1/StrainRate"] = blocks
        file["fa1/Source1/Zone1"].attrs.update(header | attributes)
    return path


def febus_dts(path, data):
    with new_file(path) as file:
        file["Data/Temperature"], file["Data/Stokes"] = data, np.zeros((len(data), 30))
        file["Data/Time"] = nanoseconds(data)[:, np.newaxis] / SECOND
        file["Data/Distance"], file["Data/DistanceSignal"] = metres(data), np.arange(30.0)
    return path


def optodas(path, data):
    return vendors.optodas(path, data, 5 + np.arange(data.shape[1]))


def terra15(path, data):
    with h5py.File(vendors.terra15(path, data, nanoseconds(data) / SECOND), "a") as file:
        file.attrs.update(sensing_range_start=10.0, dx=2.0)
    return path


def ap_sensing(path, data):
    with h5py.File(vendors.ap_sensing(path, data, 100), "a") as file:
        file["DAQ/PositionStart"][0], file["DAQ/PositionEnd"][0] = 10, metres(data)[-1] + 2
    return path


def gdr(path, data):
    with new_file(path) as file:
        file["DasRawData/RawData"], file["DasRawData/DasTimeArray"] = data.T, nanoseconds(data)
        file["DasRawData/RawData"].attrs["DasDimensions"] = ["locus", "time step"]
        about = file.create_group("DasMetadata/Interrogator/Acquisition")
        about.attrs.update(GaugeLength="100", GaugeLengthUnit="feet", UnitOfMeasure="NaN")
    return path


def neubrex_survey(path, data):
    with new_file(path) as file:
        file["data"], file["depth"] = data, metres(data)
        file["stamps_unix"] = nanoseconds(data) // 1000 * 1.0
        file["data"].attrs.update(DataUnitLabel="micro-strain", StartDateTime="")
        file["depth"].attrs["units"] = "m"
    return path


def neubrex_acoustic(path, data):
    with new_file(path) as file:
        file.create_dataset("Acoustic", data=data).attrs.update(
            {
                "NEUBRESCOPE.DAS.Model": "made up",
                "GPSTimeStamp(UTC)": "",
                "CPUTimeStamp(UTC)": START,
                "TimeSamplingInterval(seconds)": 0.01,
                "StartPosition": 10.0,
                "StopPosition": metres(data)[-1],
                "SpatialSamplingInterval": 2.0,
            }
        )
    return path


def odh4(path, data):
    with new_file(path) as file:
        file["raw_data"] = data.T
        file.attrs.update(starttime=START, channel_start=5, channel_end=5 + data.shape[1])
        file.attrs.update({"sampling rate Hz": 100, "channel spacing m": 2.0, "GL m": 10.0})
        file.attrs["scale factor to strain"] = 1e-9
    return path


def ai4eps(path, data):
    with new_file(path) as file:
        file["data"] = data.T
        file["data"].attrs.update(begin_time="2024-05-01T05:00:00-07:00", dt_s=np.float32(0.01))
    return path


def _hdas_header(values):
    header = np.zeros(200)
    header[list(values)] = list(values.values())
    return header


_HDAS = {0: 200, 1: 2, 6: 1000, 11: 10, 15: 5, 98: 2, 100: NOON // SECOND}


def hdas_1(path, data):
    with new_file(path) as file:
        file["File_Header"], file["HDAS_DATA"] = _hdas_header(_HDAS)[np.newaxis], data
    return path


def hdas_2(path, data):
    with new_file(path) as file:
        file["hdas_header"], file["data"] = _hdas_header(_HDAS).astype("f4"), data.T
        file["data"].attrs["start_time"] = START
    return path


def hdas_3(path, data):
    with new_file(path) as file:
        file["Header/Header_Data"] = _hdas_header({44: 2, 72: 10})
        file["StrainRate/StrainRate_Data"] = data
        file["Timestamps/Timestamps_Data"] = nanoseconds(data)[np.newaxis] / SECOND
    return path


def netcdf4(path, data, units=f"ms since {START}", times=None):
    """Channel first, and only the units say which axis is time."""
    times = 10 * np.arange(len(data)) if times is None else times
    with new_file(path) as file:
        file["strain"] = data.T
        file["strain"].attrs.update(scale_factor=0.5, add_offset=3.0)
        axes = ("a", metres(data), "m"), ("b", times, units)
        for number, (name, values, unit) in enumerate(axes):
            file.create_dataset(name, data=values).attrs["units"] = unit
            file[name].make_scale(name)
            file["strain"].dims[number].attach_scale(file[name])
    return path


def xdas(path, data, ties=None):
    """`ties` are rows, and their milliseconds after noon."""
    rows, times = ties or ([0, len(data) - 1], [0, 10 * len(data) - 10])
    points = {
        "time": (rows, times, f"milliseconds since {START}"),
        "distance": ([0, data.shape[1] - 1], metres(data)[[0, -1]], "m"),
    }
    with new_file(path) as file:
        file["__values__"] = data
        words = (f"{name}_values: {name}_interpolation" for name in points)
        file["__values__"].attrs["coordinate_interpolation"] = " ".join(words)
        for name, (places, values, units) in points.items():
            file[f"{name}_indices"], file[f"{name}_values"] = places, values
            file[f"{name}_values"].attrs["units"] = units
            file.create_dataset(f"{name}_interpolation", (), "f8").attrs.update(
                interpolation_name="linear",
                tie_point_mapping=f"{name}: {name}_indices {name}_points",
            )
    return path


def beside(path, data):
    """Channel first, which only the lengths of the coordinates tell."""
    with new_file(path) as file:
        file["raw"], file["timestamp"], file["distance"] = data.T, nanoseconds(data), metres(data)
        file["distance"].attrs["units"] = "m"
    return path


def matlab73(path, data):
    with new_file(path, userblock_size=512) as file:
        file.create_dataset("d", data=data.T).attrs["MATLAB_class"] = np.bytes_("int16")
        text = file.create_dataset("log", data=np.zeros((5000, 1), "u2"))
        text.attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path
