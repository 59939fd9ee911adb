"""System call numbers for x86-64 and arm64, and the seccomp filter that picks ours out."""

import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple

# By name: x86-64 (asm/unistd_64.h), then arm64 (asm-generic/unistd.h), which lacks the old calls.
_NUMBERS: dict[str, tuple[int, int | None]] = {
    "read": (0, 63), "write": (1, 64), "readv": (19, 65), "writev": (20, 66),
    "pread64": (17, 67), "pwrite64": (18, 68), "preadv": (295, 69), "pwritev": (296, 70),
    "preadv2": (327, 286), "pwritev2": (328, 287), "sendfile": (40, 71), "splice": (275, 76),
    "copy_file_range": (326, 285), "ioctl": (16, 29), "getdents64": (217, 61),
    "flock": (73, 32), "fcntl": (72, 25),
    "open": (2, None), "creat": (85, None), "openat": (257, 56), "openat2": (437, 437),
    "stat": (4, None), "lstat": (6, None), "fstat": (5, 80), "newfstatat": (262, 79),
    "statx": (332, 291), "access": (21, None), "faccessat": (269, 48), "faccessat2": (439, 439),
    "readlink": (89, None), "readlinkat": (267, 78), "getxattr": (191, 8), "lgetxattr": (192, 9),
    "listxattr": (194, 11), "llistxattr": (195, 12),
    "chdir": (80, 49), "fchdir": (81, 50), "getcwd": (79, 17),
    "chmod": (90, None), "fchmodat": (268, 53), "chown": (92, None), "lchown": (94, None),
    "fchownat": (260, 54), "utimensat": (280, 88), "truncate": (76, 45),
    "mkdir": (83, None), "mkdirat": (258, 34), "rmdir": (84, None), "unlink": (87, None),
    "unlinkat": (263, 35), "rename": (82, None), "renameat": (264, 38), "renameat2": (316, 276),
    "link": (86, None), "linkat": (265, 37), "symlink": (88, None), "symlinkat": (266, 36),
    "mknod": (133, None), "mknodat": (259, 33),
    "fork": (57, None), "vfork": (58, None), "clone": (56, 220), "clone3": (435, 435),
    "execve": (59, 221), "execveat": (322, 281), "exit_group": (231, 94), "kill": (62, 129),
    "clock_gettime": (228, 113), "gettimeofday": (96, 169), "time": (201, None),
    "nanosleep": (35, 101), "clock_nanosleep": (230, 115),
    "poll": (7, None), "ppoll": (271, 73), "select": (23, None), "pselect6": (270, 72),
    "epoll_wait": (232, None), "epoll_pwait": (281, 22), "epoll_pwait2": (441, 441),
    "futex": (202, 98), "rt_sigtimedwait": (128, 137), "io_uring_setup": (425, 425),
    "alarm": (37, None), "setitimer": (38, 103), "getitimer": (36, 102),
    "timer_create": (222, 107), "timer_settime": (223, 110), "timer_gettime": (224, 108),
    "timer_getoverrun": (225, 109), "timer_delete": (226, 111),
    "timerfd_create": (283, 85), "timerfd_settime": (286, 86), "timerfd_gettime": (287, 87),
    "recvfrom": (45, 207), "recvmsg": (47, 212), "connect": (42, 203),
    "seccomp": (317, 277), "pidfd_getfd": (438, 438),
    "rt_sigqueueinfo": (129, 138), "rt_tgsigqueueinfo": (297, 240),
}  # fmt: skip


class Architecture(NamedTuple):
    audit: int  # AUDIT_ARCH_*
    numbers: dict[str, int]
    stat_bytes: int  # the size of struct stat, and offsets in it
    stat_mode_at: int
    stat_rdev_at: int
    call_stub: Callable[[int], bytes]  # a function that makes the system call of this number


def _numbers(column: int) -> dict[str, int]:
    return {name: number for name, row in _NUMBERS.items() if (number := row[column]) is not None}


def _x86_64_stub(number: int) -> bytes:
    """mov eax, number; syscall; ret"""
    return b"\xb8" + number.to_bytes(4, "little") + b"\x0f\x05\xc3"


def _arm64_stub(number: int) -> bytes:
    """bti c; mov x8, number; svc 0; ret"""
    return struct.pack("<4I", 0xD503245F, 0xD2800008 | number << 5, 0xD4000001, 0xD65F03C0)


ARCHITECTURES = {
    "x86_64": Architecture(0xC000003E, _numbers(0), 144, 24, 40, _x86_64_stub),
    "aarch64": Architecture(0xC00000B7, _numbers(1), 128, 16, 32, _arm64_stub),
}

# Classic BPF, over struct seccomp_data.
_LOAD, _AND, _IF_EQUAL, _RETURN = 0x20, 0x54, 0x15, 0x06
_NUMBER_AT, _ARCH_AT, _ARGUMENTS_AT = 0, 4, 16
_ALLOW = (_RETURN, 0, 0, 0x7FFF0000)
_NOTIFY = (_RETURN, 0, 0, 0x7FC00000)
_Instruction = tuple[int, int, int, int]


def _if_masked(argument: int, mask: int, *values: int) -> list[_Instruction]:
    """Allow the call, unless these bits of an argument have one of the values."""
    return [
        (_LOAD, 0, 0, _ARGUMENTS_AT + 8 * argument),
        (_AND, 0, 0, mask),
        *((_IF_EQUAL, len(values) - index, 0, value) for index, value in enumerate(values)),
        _ALLOW,
    ]


def _if_given(argument: int) -> list[_Instruction]:
    """Allow the call if a pointer is null."""
    return [
        (_LOAD, 0, 0, _ARGUMENTS_AT + 8 * argument),
        (_IF_EQUAL, 0, 3, 0),
        (_LOAD, 0, 0, _ARGUMENTS_AT + 8 * argument + 4),
        (_IF_EQUAL, 0, 1, 0),
        _ALLOW,
    ]


_CONDITIONS = {
    "ioctl": _if_masked(1, 0xFF00, 0x0700, 0xB400),  # the I²C and GPIO families
    "fcntl": _if_masked(1, 0xFFFFFFFF, 5, 6, 7, 36, 37, 38),  # locks
    "futex": _if_masked(1, 0x7F, 0, 9) + _if_given(3),  # WAIT and WAIT_BITSET, with a time-out
    "ppoll": _if_given(2),
    "select": _if_given(4),
    "pselect6": _if_given(4),
    "epoll_pwait2": _if_given(3),
    "rt_sigtimedwait": _if_given(2),
}


def build_filter(architecture: Architecture, names: Iterable[str]) -> bytes:
    """A filter that reports the named calls and allows all else. It is no sandbox."""
    program = [
        (_LOAD, 0, 0, _ARCH_AT),
        (_IF_EQUAL, 1, 0, architecture.audit),
        _ALLOW,
        (_LOAD, 0, 0, _NUMBER_AT),
    ]
    for name in names:
        if name in architecture.numbers:
            body = [*_CONDITIONS.get(name, ()), _NOTIFY]
            program += [(_IF_EQUAL, 0, len(body), architecture.numbers[name]), *body]
    return b"".join(struct.pack("<HBBI", *each) for each in [*program, _ALLOW])


def unavailable(lack: str, remedy: str) -> OSError:
    return OSError(
        f"'backlit run' {lack}. {remedy}; or reach the chips through 'backlit serve' "
        "(TCP, I2CDriver or Firmata) or the Python Bench"
    )
