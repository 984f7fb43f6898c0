"""Small files as light microscopes write them, from the layouts that their readers parse."""

import struct
import uuid
import zlib

import numpy as np
import tifffile

# ---- Nikon


def _variant(name, value):
    """One entry of ND2's binary trees."""
    label = (name + "\0").encode("utf-16-le")

    def head(kind):
        return bytes([kind, len(label) // 2]) + label

    if isinstance(value, dict):
        body = b"".join(_variant(*item) for item in value.items())
        size = len(head(11)) + 12 + len(body)
        return head(11) + struct.pack("<IQ", len(value), size) + body + bytes(8 * len(value))
    if isinstance(value, str):
        return head(8) + (value + "\0").encode("utf-16-le")
    kind, layout = {bool: (1, "<?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
    return head(kind) + struct.pack(layout, value)


def _loops(loops):
    (letter, count), *inner = loops
    kind, parameters = {
        "T": (1, {"dStart": 0.0, "dPeriod": 250.0, "dDuration": 0.0}),
        "Z": (
            4,
            {"dZStep": 0.5, "dZLow": 0.0, "dZHigh": 0.5 * (count - 1), "dZHome": 0.0, "iType": 2},
        ),
        "P": (2, {"Points": {f"i{n:010}": {"dPosX": 1.0 * n, "dPosY": 0.0} for n in range(count)}}),
    }[letter]
    below = {"ppNextLevelEx": {"i0000000000": _loops(inner)}} if inner else {}
    return {"eType": kind, "uLoopPars": {"uiCount": count, **parameters}, **below}


def nd2_file(path, data, loops="", names=("GFP", "RFP"), taken=None, compression=2):
    """`data` is uint16, with an axis for each of `loops` and then C, Y and X."""
    *counts, channels, rows, columns = data.shape
    frames = np.moveaxis(data.reshape(-1, channels, rows, columns), 1, -1)[:taken]
    attributes = {"uiWidth": columns, "uiWidthBytes": 2 * channels * columns, "uiHeight": rows}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 16}
    attributes |= {"uiSequenceCount": len(frames), "eCompression": compression}
    planes = {
        f"a{n}": {"sDescription": name, "uiCompCount": 1, "uiColor": 255, "uiModalityMask": 1}
        | {"pFluorescentProbe": {"m_sName": name}}
        for n, name in enumerate(names[:channels])
    }
    picture = {"dCalibration": 0.2, "bCalibrated": True, "dAspect": 1.0}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes}
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
    }
    if loops:
        experiment = _loops(list(zip(loops, counts, strict=True)))
        chunks["ImageMetadataLV!"] = _variant("SLxExperiment", experiment)
    pack = bytes if compression else zlib.compress
    chunks |= {f"ImageDataSeq|{n}!": bytes(8) + pack(f.tobytes()) for n, f in enumerate(frames)}

    def chunk(name, content, room):
        return (
            struct.pack("<IIQ", 0x0ABECEDA, room, len(content)) + name.ljust(room, b"\0") + content
        )

    whole, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, content in chunks.items():
        table += name.encode() + struct.pack("<QQ", len(whole), len(content))
        whole += chunk(name.encode(), content, 4072)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(whole))
    path.write_bytes(whole + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table, 32))
    return path


# ---- Leica

LIF_STEPS = {"X": 1e-7, "Y": 2e-7, "Z": 3e-7, "T": 0.5}
_LIF_NUMBERS = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "M": 10}


def _lif_element(name, letters, data, size):
    strides, lengths = (dict(zip(letters, v, strict=True)) for v in (data.strides, data.shape))
    colours = "S" if "S" in letters else "C"
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{(3 - n) * (colours == "S")}" Min="0" '
        f'Max="255" Resolution="{8 * data.itemsize}" NameOfMeasuredQuantity="" Unit="" BitInc="0" '
        f'LUTName="Gray" IsLUTInverted="0" BytesInc="{n * strides.get(colours, 0)}"/>'
        for n in range(lengths.get(colours, 1))
    )
    axes = "".join(
        f'<DimensionDescription DimID="{_LIF_NUMBERS[a]}" NumberOfElements="{n}" Origin="0" '
        f'Length="{(n - 1) * LIF_STEPS.get(a, 1)}" Unit="{"s" if a == "T" else "m"}" BitInc="0" '
        f'BytesInc="{strides[a]}"/>'
        for a, n in lengths.items()
        if a not in "CS"
    )
    dyes = "".join(f'<MultiBand DyeName="Leica/dye{n}"/>' for n in range(lengths.get("C", 1)))
    return (
        f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{axes}</Dimensions></ImageDescription>"
        f'<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition><Spectro>{dyes}'
        "</Spectro></ATLConfocalSettingDefinition></Attachment></Image></Data>"
        f'<Memory Size="{size}" MemoryBlockID="block {name}"/></Element>'
    )


def lif_file(path, images, stopped=()):
    """`images` maps names to (letters, array). Those that were `stopped` have half their bytes."""

    def text(words):
        return struct.pack("<BI", 0x2A, len(words)) + words.encode("utf-16-le")

    elements, blocks = "", b""
    for name, (letters, data) in images.items():
        content = data.tobytes()[: data.nbytes // (2 if name in stopped else 1)]
        elements += _lif_element(name, letters, data, len(content))
        head = struct.pack("<BQ", 0x2A, len(content)) + text(f"block {name}")
        blocks += struct.pack("<II", 0x70, len(head)) + head + content
    head = text(
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    path.write_bytes(struct.pack("<II", 0x70, len(head)) + head + blocks)
    return path


# ---- Zeiss


def _segment(name, content):
    return struct.pack("<16sqq", name, len(content), len(content)) + content


def czi_file(path, data, names=("GFP", "RFP")):
    """`data` is uint16, with the axes scene, T, Z, C, Y and X. Time starts at 5, and X at -3."""
    body, entries, start = b"", [], 32 + 512
    for index in np.ndindex(data.shape[:4]):
        scene, time, z, channel = index
        spans = {"X": (-3, data.shape[5]), "Y": (100 * scene, data.shape[4]), "C": (channel, 1)}
        spans |= {"Z": (z, 1), "T": (5 + time, 1), "S": (scene, 1)}
        entry = struct.pack("<2siqii6xi", b"DV", 1, start + len(body), 0, 0, len(spans))
        for letter, (first, length) in spans.items():
            entry += struct.pack("<4siifi", letter.encode(), first, length, 0, length)
        entries.append(entry)
        head = struct.pack("<iiq", 0, 0, data[index].nbytes) + entry
        body += _segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + data[index].tobytes())
    channels = "".join(f'<Channel Id="Channel:{n}" Name="{name}"/>' for n, name in enumerate(names))
    steps = {"X": 2e-7, "Y": 2e-7, "Z": 5e-7}.items()
    distances = "".join(f'<Distance Id="{a}"><Value>{step}</Value></Distance>' for a, step in steps)
    xml = (
        f"<ImageDocument><Metadata><Information><Image><Dimensions><Channels>{channels}</Channels>"
        f"</Dimensions></Image></Information><Scaling><Items>{distances}</Items></Scaling>"
        "</Metadata></ImageDocument>"
    ).encode()
    metadata = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    directory = _segment(
        b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries)
    )
    guid, end = uuid.UUID(int=1).bytes, start + len(body)
    head = struct.pack("<ii8x16s16siqqiq", 1, 0, guid, guid, 0, end + len(metadata), end, 0, 0)
    path.write_bytes(_segment(b"ZISRAWFILE", head.ljust(512, b"\0")) + body + metadata + directory)
    return path


def lsm_file(path, data):
    """`data` has the axes Z, C, Y and X. Each plane is followed by its thumbnail."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 0x0400494C, info.nbytes
    for name, length in zip(("Time", "Z", "Channels", "Y", "X"), (1, *data.shape), strict=True):
        info[f"Dimension{name}"] = length
    info["VoxelSizeX"], info["VoxelSizeY"], info["VoxelSizeZ"] = 2e-7, 2e-7, 5e-7
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    with tifffile.TiffWriter(path) as writer:
        for number, plane in enumerate(data):
            common = {"planarconfig": "separate", "metadata": None}
            writer.write(plane, photometric="minisblack", extratags=tags * (not number), **common)
            writer.write(np.full((3, 8, 8), 9, "u1"), photometric="rgb", subfiletype=1, **common)
    return path
