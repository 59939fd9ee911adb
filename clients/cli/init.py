"""`backlit init`: the first files of a project."""

from argparse import ArgumentParser, Namespace

from backlit.clients.starter import write_starter


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--chip", required=True, metavar="NAME", help="a name from 'backlit chips'")
    parser.add_argument("folder", nargs="?", default=".", metavar="FOLDER", help="(default: here)")


def run(args: Namespace) -> int:
    for path in write_starter(args.chip, args.folder):
        print(f"wrote {path}")
    print("Run the tests with 'pytest'. The workflow's comments say how it installs Backlit.")
    return 0
