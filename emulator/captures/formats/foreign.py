"""Files that are not read: what each is, and how to get a capture out of it."""

import re
from pathlib import Path

from backlit.emulator.captures.formats.archive import member_names
from backlit.emulator.captures.source import CaptureError, Source

_SAVE_CSV = "save the waveform as CSV"
_SPREADSHEET = "a spreadsheet; save it as CSV"
_RAW_DATA = "export the raw data as CSV or VCD"
_PERFETTO = "a Perfetto trace; convert it with 'traceconv systrace TRACE OUT.txt'"

_BY_START = {
    rb"<SALEAE>": "a Saleae binary export; export the capture as CSV",
    rb"\x1f\x8b": "compressed with gzip; unpack it first",
    rb"\xfd7zXZ|BZh[1-9]1AY|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!\x1a": "compressed; unpack it first",
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"\x17\x08Dtracing": "trace-cmd's binary trace.dat; save the output of 'trace-cmd report'",
    rb"(?s).{0,40}TRACE:\r?\n\x78[\x01\x9c\xda]": "a compressed atrace log; record it without -z",
    rb":WFMP(?:RE)?:|:WFMOUT": f"a Tektronix ISF waveform; {_SAVE_CSV}",
    rb"(?s)..:WFM#": f"a Tektronix WFM waveform; {_SAVE_CSV}",
    rb"AG\d\d[^\n]{0,8}\0": f"a Keysight binary waveform; {_SAVE_CSV}",
    rb"RG\d\d[^\n]{0,8}\0|\xa5\xa5": f"a Rigol binary waveform; {_SAVE_CSV}",
    rb"(?s).{0,30}WAVEDESC": f"a LeCroy binary waveform; {_SAVE_CSV}",
    rb"\x89HDF|MATLAB \d": f"an HDF5 or MATLAB file; {_SAVE_CSV}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM[^\n]{4}\0{4}|%PDF-": f"a picture; {_SAVE_CSV}",
}
_BY_MEMBER = {
    "meta.json": "a Saleae Logic 2 capture (.sal); in Logic, choose File, Export Raw Data, and CSV",
    "xl/workbook.xml": _SPREADSHEET,
    "content.xml": _SPREADSHEET,
}
# These have no documented mark, so their names must do.
_BY_SUFFIX = {
    ".logicdata": f"a Saleae Logic 1 capture; in Logic, {_RAW_DATA}",
    ".psdata": "a PicoScope data file; in PicoScope, choose Save, and CSV",
    ".kvdat": f"a Kingst capture; in KingstVIS, {_RAW_DATA}",
    ".fst": "an FST waveform; convert it with fst2vcd",
    ".wfm": f"an oscilloscope's binary waveform; {_SAVE_CSV}",
    ".bin": f"binary, perhaps an oscilloscope's waveform; {_SAVE_CSV}",
    ".pftrace": _PERFETTO,
    ".perfetto-trace": _PERFETTO,
}
_BY_LINE = {
    r"(?:\d+-\d+ )?[\w-]+-\d+: (?:Start|Write|Read|Address|Data)": (
        "the output of a sigrok decoder; give the .sr file that it came from"
    ),
    r"Id,Time\[ns\],|name,type,start_time,|Time ?\[s\], ?(?:Packet ID,|Value,Parity)": (
        f"an analyser's decoded export, but not Saleae's for I²C; {_RAW_DATA}"
    ),
    r"(?:<\d>)?\[ *\d+\.\d{6}\] ": (
        "a kernel log, and not a trace; record one with 'trace-cmd record -e i2c -e smbus -e gpio'"
    ),
    r"\s*(?:i2c|smbus|gpio)_[a-z]+: ": (
        "ftrace events without their times; save the whole lines of /sys/kernel/tracing/trace"
    ),
    r"(?i)<!DOCTYPE html|<html": "a web page; from systrace, save the text of the trace",
}


def refuse_by_mark(source: Source) -> None:
    """Refuse a file that its first bytes, or the members of a ZIP, show to be something else."""
    found = [what for start, what in _BY_START.items() if re.match(start, source.head)]
    names = member_names(source)
    found += [what for name, what in _BY_MEMBER.items() if name in names]
    if found:
        raise CaptureError(None, f"the file is {found[0]}")


def describe(source: Source) -> str | None:
    """What a file is that no other reader has taken, or None if it may be a table."""
    if source.head.startswith(b"PK\x03\x04"):
        return "a ZIP, but not a sigrok session or a DSView file; unpack it, or export it as CSV"
    if not source.first_lines:
        other = "neither text (VCD, CSV or ftrace) nor a sigrok or DSView session; export it as CSV"
        return _BY_SUFFIX.get(Path(source.path).suffix.lower(), other)
    lines = source.first_lines[:5]
    found = (what for start, what in _BY_LINE.items() if any(re.match(start, e) for e in lines))
    return next(found, None)
