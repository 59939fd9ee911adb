"""`backlit kernel`: an unmodified Linux kernel driver against the chips."""

import shlex
import sys
from argparse import ArgumentParser, Namespace

from backlit.clients.cli import hosting
from backlit.clients.cli.text import key_values, seconds
from backlit.emulator import BenchInterface
from backlit.emulator.hosts import Finished
from backlit.emulator.hosts.kernel import BuildError, build_kernel, run_kernel
from backlit.emulator.hosts.kernel.run import DEFAULT_TIMEOUT_S


def configure(parser: ArgumentParser) -> None:
    def repeated(flag: str, metavar: str, text: str) -> None:
        parser.add_argument(
            flag, action="append", default=[], metavar=metavar, help=f"{text}; repeats"
        )

    repeated("--module", "SOURCE", "a C file, a folder with a Kbuild file, or an in-tree driver")
    parser.add_argument("--script", metavar="SHELL", help="commands to run once they are loaded")
    repeated("--compatible", "CHIP=STRING", "generate the chip's device-tree node")
    parser.add_argument("--dts", metavar="FILE", help="your own nodes, on &i2c, &gpio and &pwm")
    repeated("--cflags", "FLAGS", "extra compiler flags, as in --cflags=-DDEBUG")
    repeated("--param", "[MODULE.]NAME=VALUE", "a module's parameter")
    parser.add_argument(
        "--timeout", default=f"{DEFAULT_TIMEOUT_S}s", metavar="TIME",
        help="wall-clock time for the guest (default: %(default)s)",
    )  # fmt: skip
    parser.add_argument("--dmesg", action="store_true", help="show the kernel's log as it comes")
    parser.add_argument("--show-dts", action="store_true", help="show the generated device tree")
    parser.add_argument("--kernel", metavar="VERSION", help="which installed source, such as 6.1")
    parser.add_argument("--source", metavar="PATH", help="a kernel tree or archive of your own")
    parser.add_argument("--build", action="store_true", help="only build the kernel")
    parser.add_argument("--rebuild", action="store_true", help="the same, even if it is cached")
    hosting.add_options(parser)


def run(args: Namespace) -> int:
    try:
        return _build(args) if args.build or args.rebuild else _run(args)
    except BuildError as error:
        sys.stderr.write(error.output)
        raise


def _build(args: Namespace) -> int:
    if args.module or args.script is not None:
        raise ValueError("--build and --rebuild run nothing, so they take no --module or --script")
    print(build_kernel(args.kernel, source=args.source, again=args.rebuild))
    return 0


def _run(args: Namespace) -> int:
    if not args.module and args.script is None:
        raise ValueError("there is nothing to run; give --module, --script or --build")
    timeout_s = seconds(args.timeout, "--timeout")
    compatible, parameters = key_values(args.compatible), key_values(args.param)
    cflags = [flag for text in args.cflags for flag in shlex.split(text)]

    def work(bench: BenchInterface) -> Finished:
        return run_kernel(
            bench, modules=args.module, script=args.script or "", compatible=compatible,
            dts=args.dts, cflags=cflags, parameters=parameters, kernel=args.kernel,
            source=args.source, timeout_s=timeout_s, dmesg=args.dmesg, show_dts=args.show_dts,
        )  # fmt: skip

    return hosting.host(args, work)
