"""Made-up files in the vendors' layouts, with the least that DASCore needs to know them."""

import struct

import h5py
import numpy as np

SECOND = 10**9
NOON = int(np.datetime64("2024-05-01T12:00:00", "ns").astype("i8"))


def new_file(path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    return h5py.File(path, "w", **options)


def _iso(nanoseconds):
    return f"{np.datetime64(int(nanoseconds) // 1000, 'us')}+00:00"


def prodml(path, data, start=0.0, rate=100, *, times=None, locus=0, spacing=2.0, **options):
    """`start` is in seconds after noon; `times` are the rows' nanoseconds, if they are uneven."""
    if times is None:
        times = NOON + round(start * SECOND) + np.arange(len(data)) * SECOND // rate
    with new_file(path) as file:
        file.create_group("Acquisition").attrs.update(
            PulseRate=1000.0,
            PulseWidth=50.0,
            NumberOfLoci=data.shape[1],
            schemaVersion="2.0",
            uuid="0",
            SpatialSamplingInterval=spacing,
            SpatialSamplingIntervalUnit="m",
            StartLocusIndex=locus,
        )
    return add_prodml_array(path, 0, data, times, **options)


def add_prodml_array(
    path, number, data, times, dimensions=("time", "locus"), unit="m/s", **options
):
    with h5py.File(path, "a") as file:
        raw = file["Acquisition"].create_group(f"Raw[{number}]")
        raw.attrs["RawDataUnit"] = unit
        stored = data if dimensions[0] == "time" else data.T
        raw.create_dataset("RawData", data=stored, **options).attrs["Dimensions"] = dimensions
        stamps = raw.create_dataset("RawDataTime", data=times // 1000)
        stamps.attrs.update(PartStartTime=_iso(times[0]), PartEndTime=_iso(times.max()))
    return path


def ap_sensing(path, data, rate):
    with new_file(path) as file:
        file.attrs.update(AppVersion="1", FileVersion=[10], OpticalChannelNumber=1)
        file["DAS"] = data
        file.create_group("Interrogator")
        for name, value in {
            "ProcessingServer/DataRate": rate,
            "ProcessingServer/GaugeLength": 5.0,
            "ProcessingServer/RadiansToNanoStrain": 21.5,
            "Metadata/Timestamp": np.bytes_("2024-05-01T12:00:00Z"),
            "Metadata/Timezone": np.bytes_("UTC"),
            "Metadata/TraceCount": len(data),
            "DAQ/PositionStart": 0.0,
            "DAQ/PositionEnd": float(data.shape[1]),
            "DAQ/SerialNumber": 7,
        }.items():
            file[name] = [value]
    return path


def optodas(path, data, channels, rate=100):
    with new_file(path) as file:
        file["data"], file["fileVersion"] = data, 8
        file.create_group("acqSpec"), file.create_group("cableSpec")
        header = file.create_group("header")
        header["dimensionNames"], header["dimensionUnits"] = [b"time", b"distance"], [b"s", b"m"]
        for axis, scale in enumerate([1 / rate, 2.0]):
            ranges = header.create_group(f"dimensionRanges/dimension{axis}")
            ranges["unitScale"], ranges["min"], ranges["max"] = scale, 0, data.shape[axis] - 1
        header["time"], header["channels"], header["dataScale"] = NOON / SECOND, channels, 0.25
        header["gaugeLength"], header["unit"] = 10.0, "rad/s"
        header["instrument"], header["experiment"] = "made up", "test"
    return path


def terra15(path, data, seconds, **options):
    with new_file(path) as file:
        file.attrs.update(
            acoustic_bandwidth_end=1.0,
            amplifier_incoming_current=1.0,
            file_start_computer_time=0.0,
            file_version="5",
            sensing_range_start=30.0,
            dx=1.5,
            nx=data.shape[1],
        )
        file.create_dataset("data_product/data", data=data, **options)
        file["data_product/gps_time"], file["data_product/posix_time"] = seconds, seconds + 0.3
    return path


def febus(path, *zones, **options):
    """Blocks of 20 rows at 10 Hz, a second apart: half of each is overlap."""
    with new_file(path) as file:
        source = file.create_group("fa1/Source1")
        source.attrs.update(AmpliPower=1, Hostname="fa1", WholeExtent=0, SamplingRate=10)
        source["time"] = NOON / SECOND + np.arange(len(zones[0]))
        for number, blocks in enumerate(zones, start=1):
            zone = source.create_group(f"Zone{number}")
            zone.attrs.update(
                Extent=[0, blocks.shape[2] - 1, 0, 19, 0, 0],
                Spacing=[2.0, 100.0, 1.0],
                Origin=[100.0 * number, 0.0, 0.0],
                SamplingRate=[10.0],
                BlockRate=[1000.0],
                GaugeLength=[10.0],
            )
            zone.create_dataset("StrainRate", data=blocks, **options)
    return path


def tdms(path, *segments, rate=100.0, chunk_rows=7, interleaved=True):
    """As Silixa writes it: the metadata once, and segments that end inside a chunk."""

    def text(value):
        return struct.pack("<I", len(value)) + value.encode()

    channels = segments[0].shape[1]
    numbers = {
        "SamplingFrequency[Hz]": rate,
        "Fibre Length Multiplier": 1.0,
        "MeasureLength[m]": 2.0 * channels,
        "StartPosition[m]": 10.0,
        "SpatialResolution[m]": 2.0,
    }
    no_data = b"\xff" * 4
    metadata = struct.pack("<I", channels + 2) + text("/") + no_data + struct.pack("<I", 7)
    metadata += b"".join(text(key) + struct.pack("<Id", 10, v) for key, v in numbers.items())
    metadata += text("GPSTimeStamp") + struct.pack("<IQq", 0x44, 0, NOON // SECOND + 2082844800)
    metadata += text("SystemInfomation.Devices0.SerialNum") + struct.pack("<I", 0x20) + text("1")
    metadata += text("/'Measurement'") + no_data + bytes(4)
    for channel in range(channels):
        metadata += text(f"/'Measurement'/'{channel}'")
        metadata += struct.pack("<IIIQI", 20, 2, 1, chunk_rows, 0)
    content = b""
    for rows in segments:
        chunks = np.split(rows, range(chunk_rows, len(rows), chunk_rows))
        raw = b"".join((chunk if interleaved else chunk.T).tobytes() for chunk in chunks)
        flags = 8 | 32 * interleaved | 6 * bool(metadata)
        content += struct.pack("<4sIIQQ", b"TDSm", flags, 4713, len(metadata + raw), len(metadata))
        content, metadata = content + metadata + raw, b""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def sintela(path, data, packet_rows=10):
    from dascore.io.sintela_binary.utils import _HEADER_DTYPES, SYNC_WORD

    header = np.zeros((), _HEADER_DTYPES["3"])
    fields = {"num_channels": data.shape[1], "num_samples": packet_rows, "sample_rate": 100}
    for name, value in (fields | {"channel_spacing": 2, "channel_step": 1}).items():
        header[name] = value
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for top in range(0, len(data), packet_rows):
            header["start_time_ns"] = NOON + top * SECOND // 100
            file.write(struct.pack("<III", SYNC_WORD, 12 + header.nbytes, 3) + header.tobytes())
            file.write(data[top : top + packet_rows].tobytes())
    return path
