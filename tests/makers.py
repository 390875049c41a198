"""Small files of the kinds that no library here can write, made after their published layouts."""

import json
import struct
import zlib

import imagecodecs
import numpy as np
import tifffile
import zarr

OME = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def planes(*outer, seed=0, shape=(24, 40), dtype=np.uint16):
    """Random planes, so that no two can be taken for each other."""
    top = min(np.iinfo(dtype).max, 4000)
    return np.random.default_rng(seed).integers(0, top, (*outer, *shape), dtype)


def ome_xml(images, own_id=None):
    """Each image is (axis, file names): one plane in each file, along that axis."""
    body = ""
    for number, (axis, names) in enumerate(images):
        sizes = " ".join(f'Size{a}="{len(names) if a == axis else 1}"' for a in "ZCT")
        body += f'<Image ID="Image:{number}" Name="site {number}"><Pixels DimensionOrder="XYZCT" '
        body += f'Type="uint16" SizeX="40" SizeY="24" {sizes} PhysicalSizeX="{number + 1}">'
        if axis == "C":
            body += "".join(f'<Channel Name="dye {k}"/>' for k in range(len(names)))
        for k, name in enumerate(names):
            body += f'<TiffData First{axis}="{k}" IFD="0" PlaneCount="1">'
            body += f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        body += "</Pixels></Image>"
    mark = f' UUID="urn:uuid:{own_id}"' if own_id else ""
    return f'<OME xmlns="{OME}"{mark}>{body}</OME>'


def ome_set(folder, images, describe=ome_xml, **options):
    """Write a set, whose files have their pixels at different offsets. Returns them by name."""
    folder.mkdir(exist_ok=True)
    names = [name for _, some in images for name in some]
    pixels = dict(zip(names, planes(len(names)), strict=True))
    for number, name in enumerate(names):
        padding = {"software": "s" * (9 + 30 * number), "metadata": None}
        tifffile.imwrite(
            folder / name, pixels[name], description=describe(images, name), **padding, **options
        )
    return pixels


def micro_manager(path, frames, summary, ending=0):
    """An image stack file. ``frames`` maps (channel, slice, frame, position) to a plane."""
    head = json.dumps({"MicroManagerVersion": "2.0", "Frames": 1, **summary}).encode()
    head += b" " * (len(head) % 2)
    data, index = bytearray(40) + head, []
    for count, (place, plane) in enumerate(frames.items(), start=1):
        own = json.dumps({"XPositionUm": 100 * place[3], "PixelSizeUm": 0.5}).encode().ljust(64)
        index.append((*place, len(data)))
        start = len(data) + 2 + 12 * 9 + 4
        data += _micro_manager_page(plane, own, start, is_last=count == len(frames) and not ending)
    marks = (54773648, 0 if ending else len(data), 483765892, 1, 99384722, 1, 2355492, len(head))
    data[:40] = b"II*\0" + struct.pack("<9I", index[0][-1], *marks)
    if not ending:
        data += struct.pack("<II", 3453623, len(index)) + np.array(index, "<u4").tobytes()
    path.write_bytes(data)


def ndtiff(path, frames, summary):
    """An NDTiff 3 file and its index. Each frame is (its axes, its plane, its metadata)."""
    head = json.dumps(summary).encode()
    head += b" " * (len(head) % 2)
    data = bytearray(
        b"II*\0" + struct.pack("<6I", 28 + len(head), 483729, 3, 3, 2355492, len(head))
    )
    data, index = data + head, b""
    for count, (axes, plane, said) in enumerate(frames, start=1):
        own = json.dumps(said).encode().ljust(64)
        start = len(data) + 2 + 12 * 9 + 4
        end = start + plane.nbytes
        data += _micro_manager_page(plane, own, start, is_last=count == len(frames))
        for text in (json.dumps(axes).encode(), path.name.encode()):
            index += struct.pack("<I", len(text)) + text
        index += struct.pack("<8I", start, 40, 24, 1, 0, end, len(own), 0)
    path.write_bytes(data)
    path.with_name("NDTiff.index").write_bytes(index)


def _micro_manager_page(plane, said, start, is_last):
    """A directory, the pixels from ``start`` on, and their metadata."""
    end = start + plane.nbytes
    tags = {256: 40, 257: 24, 258: 16, 259: 1, 262: 1, 273: start, 278: 24, 279: plane.nbytes}
    page = struct.pack("<H", 9)
    page += b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
    page += struct.pack("<HHII", 51123, 2, len(said), end)
    return page + struct.pack("<I", 0 if is_last else end + len(said)) + plane.tobytes() + said


def zarr_group(path, version, **attributes):
    nested = {"ome": {"version": version, **attributes}} if version == "0.5" else attributes
    form = 3 if version == "0.5" else 2
    return zarr.create_group(path, zarr_format=form, attributes=nested)


def zarr_image(path, pixels, version="0.4", name=None, axes=None, moves=None, **attributes):
    axes = axes or [{"name": letter} for letter in "tczyx"[-pixels.ndim :]]
    moves = moves or [{"type": "scale", "scale": [1] * pixels.ndim}]
    level = {"path": "0", "coordinateTransformations": moves}
    scales = [{"name": name, "axes": axes, "datasets": [level]}]
    zarr_group(path, version, multiscales=scales, **attributes).create_array("0", data=pixels)


def plate(path, wells, version="0.4"):
    """``wells`` maps a path such as "A/1" to the fields of that well."""
    zarr_group(path, version, plate={"wells": [{"path": well} for well in wells]})
    for well, fields in wells.items():
        zarr_group(
            path / well, version, well={"images": [{"path": str(k)} for k in range(len(fields))]}
        )
        for number, field in enumerate(fields):
            zarr_image(path / well / str(number), field, version)


def _czi_payload(pixels, compression):
    """JPEG and JPEG XR name their colours themselves. Otherwise, blue is stored first."""
    if compression in (1, 4):
        encode = imagecodecs.jpeg8_encode if compression == 1 else imagecodecs.jpegxr_encode
        packed = bytes(encode(np.ascontiguousarray(pixels), level=100 if compression == 1 else 1.0))
        # Zeiss asks for 24bppBGR in place of 24bppRGB, which changes only the order of decoding.
        return packed.replace(b"\x76\x8d\xc9\x0d", b"\x76\x8d\xc9\x0c", compression == 4)
    packed = (
        pixels[..., [2, 1, 0, 3][: pixels.shape[2]]] if pixels.ndim == 3 else pixels
    ).tobytes()
    if compression == 6:
        is_split = pixels.itemsize == 2
        halves = np.frombuffer(packed, np.uint8).reshape(-1, 1 + is_split).T.tobytes()
        return bytes([3, 1, is_split]) + imagecodecs.zstd_encode(halves)
    return {0: bytes, 2: imagecodecs.lzw_encode, 5: imagecodecs.zstd_encode}[compression](packed)


def czi(path, blocks, xml="<ImageDocument/>", compression=0, stored_as=None):
    """Each block is (start by letter, pixels), and may have a third item.

    A number marks it as a level of a pyramid, shrunk by that factor. A dict gives the size that it
    covers along some axes, and no mark. ``stored_as`` is the true compression, if that differs.
    """

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    kinds = {("u1", 1): 0, ("u2", 1): 1, ("f4", 1): 2, ("u1", 3): 3, ("u2", 3): 4, ("u1", 4): 9}
    data, entries = bytearray(32 + 512), b""
    for start, pixels, *more in blocks:
        kind = kinds[pixels.dtype.str[1:], pixels[0, 0].size]
        stored, sizes = dict(zip("YX", pixels.shape, strict=False)), more[0] if more else {}
        if is_pyramid := isinstance(sizes, int):
            sizes = {letter: side * sizes for letter, side in stored.items()}
        start = {"X": 0, "Y": 0} | start
        entry = struct.pack(
            "<2siqiiBB4si", b"DV", kind, len(data), 0, compression, is_pyramid, 0, b"", len(start)
        )
        for letter, at in start.items():
            side = stored.get(letter, 1)
            entry += struct.pack("<4siifi", letter.encode(), at, sizes.get(letter, side), 0, side)
        packed = _czi_payload(pixels, compression if stored_as is None else stored_as)
        lengths = struct.pack("<iiq", 0, 0, len(packed))
        data += segment(b"ZISRAWSUBBLOCK", lengths + entry.ljust(240, b"\0") + packed)
        entries += entry
    described = len(data)
    data += segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml.encode())
    header = struct.pack("<4i32xiqqiq", 1, 0, 0, 0, 0, len(data), described, 0, 0)
    data += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    data[:544] = segment(b"ZISRAWFILE", header.ljust(512, b"\0"))
    path.write_bytes(data)


def lif(path, images):
    """Each image is (name, axes, pixels). Channels lie along C, and a last S is stored as BGR."""
    elements, blocks = "", b""
    for number, (name, axes, pixels) in enumerate(images):
        stored = pixels[..., ::-1] if "S" in axes else pixels
        if "S" in axes:  # rows of colour are padded
            rows = stored.reshape(*stored.shape[:-2], -1)
            stored = np.concatenate([rows, np.zeros_like(rows[..., :2])], -1)
            strides = (*stored.strides[:-1], 3 * pixels.itemsize, pixels.itemsize)
        else:
            strides = np.ascontiguousarray(stored).strides
        along = dict(zip(axes, zip(pixels.shape, strides, strict=True), strict=True))
        count, apart = along.pop("S", None) or along.pop("C", (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - k) * ("S" in axes)}" '
            f'Resolution="{8 * pixels.itemsize}" LUTName="Cyan" BytesInc="{k * apart}" '
            'BitInc="0" NameOfMeasuredQuantity="" Min="0" Max="255" Unit="" IsLUTInverted="0">'
            f"<ChannelProperty><Key>DyeName</Key><Value>Leica/dye {k}</Value></ChannelProperty>"
            "</ChannelDescription>"
            for k in range(count)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{" XYZTEA   M".index(letter)}" BytesInc="{stride}" '
            f'NumberOfElements="{length}" Length="{(length - 1) * "-XYZTMEA".index(letter)}e-6" '
            f'Unit="{"s" if letter == "T" else "m"}" Origin="0" BitInc="0"/>'
            for letter, (length, stride) in along.items()
        )
        tiles = "".join(f'<Tile PosX="{k}e-3" PosY="0"/>' for k in range(along.get("M", (0,))[0]))
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f'<Attachment Name="TileScanInfo">{tiles}</Attachment></Image></Data>'
            f'<Memory MemoryBlockID="B{number}"/></Element>'
        )
        mark = f"B{number}".encode("utf-16-le")
        blocks += struct.pack("<IIBQBI", 112, 0, 42, stored.nbytes, 42, len(mark) // 2)
        blocks += mark + stored.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="top">'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 112, 2 * len(xml) + 5, 42, len(xml))
    path.write_bytes(head + xml.encode("utf-16-le") + blocks)


def _variant(name, value):
    head = (name + "\0").encode("utf-16-le")
    if isinstance(value, list):
        value = {f"i{k:010}": one for k, one in enumerate(value)}
    if isinstance(value, dict):
        body = b"".join(_variant(*item) for item in value.items())
        size = struct.pack("<IQ", len(value), 14 + len(head) + len(body))
        kind, packed = 11, size + body + bytes(8 * len(value))
    elif isinstance(value, str):
        kind, packed = 8, (value + "\0").encode("utf-16-le")
    else:
        kind, form = {bool: (1, "<?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
        packed = struct.pack(form, value)
    return bytes([kind, len(head) // 2]) + head + packed


def nd2(path, pixels, names, taken=None, compressed=False):
    """A file with axes TPCYX, of which only the first frames may have been taken."""
    frames, _, channels, height, width = pixels.shape
    stored = np.moveaxis(pixels, 2, -1).reshape(-1, height, width, channels)[:taken]
    points = [{"dPosX": 10.0 * k, "dPosY": 5.0, "dPosName": name} for k, name in enumerate(names)]
    timing = {"uiCount": frames, "dStart": 0.0, "dPeriod": 250.0, "dDuration": 0.0}
    sites = {"eType": 2, "uLoopPars": {"Points": points}}
    probe = {"pFluorescentProbe": {"m_sName": ""}}
    dyes = [{"sDescription": f"dye {k}", "uiColor": 255 << 8 * k} | probe for k in range(channels)]
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": 2 * width * channels}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 12}
    attributes |= {"uiSequenceCount": len(stored), "eCompression": 0 if compressed else 2}
    picture = {"bCalibrated": True, "dCalibration": 0.5}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": dyes}
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        "ImageMetadataLV!": _variant(
            "SLxExperiment", {"eType": 1, "uLoopPars": timing, "ppNextLevelEx": [sites]}
        ),
        "CustomData|AcqTimesCache!": np.arange(len(stored), dtype="<f8").tobytes(),
    }
    for number, frame in enumerate(stored):
        packed = zlib.compress(frame.tobytes()) if compressed else frame.tobytes()
        chunks[f"ImageDataSeq|{number}!"] = bytes(8) + packed

    _write_nd2(path, chunks)


def colour_nd2(path, channels):
    """One frame. ``channels`` maps names to gray or RGB planes, of which blue is stored first.

    Rows are padded to a multiple of four bytes.
    """
    samples = [np.atleast_3d(plane) for plane in channels.values()]
    stored = np.dstack([one[..., 2::-1] if one.shape[2] == 3 else one for one in samples])
    height, width, count = stored.shape
    rows = stored.reshape(height, -1).view(np.uint8)
    rows = np.pad(rows, [(0, 0), (0, -rows.shape[1] % 4)])
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": rows.shape[1]}
    attributes |= dict.fromkeys(["uiBpcInMemory", "uiBpcSignificant"], 8 * stored.itemsize)
    attributes |= {"uiComp": count, "uiSequenceCount": 1, "eCompression": 2}
    described = [
        {"sDescription": name, "uiCompCount": one.shape[2], "pFluorescentProbe": {"m_sName": ""}}
        for name, one in zip(channels, samples, strict=True)
    ]
    listed = {"uiCount": len(channels), "uiCompCount": count, "sPlaneNew": described}
    picture = {"bCalibrated": True, "dCalibration": 0.5, "sPicturePlanes": listed}
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        "CustomData|AcqTimesCache!": bytes(8),
        "ImageDataSeq|0!": bytes(8) + rows.tobytes(),
    }
    _write_nd2(path, chunks)


def _write_nd2(path, chunks):
    def chunk(name, body, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(body)) + name.ljust(room, b"\0") + body

    data, table = (
        bytearray(chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64), 32)),
        b"",
    )
    for name, body in chunks.items():
        table += name.encode() + struct.pack("<QQ", len(data), len(body))
        data += chunk(name.encode(), body)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    path.write_bytes(data + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table, 32))


def cyan_press():
    """An ICC profile of a press on which cyan prints black and no other ink shows."""
    ramp = bytes(range(256))
    grid = bytes([255, 128, 128] * 8 + [0, 128, 128] * 8)
    table = (
        b"mft1"
        + bytes([0, 0, 0, 0, 4, 3, 2, 0])
        + (np.eye(3, dtype=">i4") << 16).astype(">i4").tobytes()
    )
    table += ramp * 4 + grid + ramp * 3
    header = struct.pack(">I4xI", 144 + len(table), 2 << 24) + b"prtrCMYKLab " + bytes(12) + b"acsp"
    return header.ljust(128, b"\0") + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table
