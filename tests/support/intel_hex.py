"""Writes Intel HEX."""


def record(kind, offset=0, data=b""):
    body = bytes([len(data), offset >> 8, offset & 0xFF, kind]) + data
    return f":{body.hex().upper()}{-sum(body) & 0xFF:02X}\n"


def hex_text(data, start=0, width=16):
    lines = []
    for at in range(0, len(data), width):
        page, offset = divmod(start + at, 0x10000)
        lines += [record(4, 0, page.to_bytes(2))] if page else []
        lines.append(record(0, offset, data[at : at + width]))
    return "".join(lines) + record(1)
