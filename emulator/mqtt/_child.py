"""The embedded broker's process: `python -I -S _child.py NAME PROGRAM_OR_FOLDER CONFIG_FILE`.

It ends when its standard input does, so it cannot outlive the daemon, however that dies.
"""

import os
import sys


def run_iotcore(folder: str, config: str) -> None:
    import logging

    # The extension alone: the package around it would double the start-up time and the memory.
    sys.path.append(folder)
    import iotcore

    logging.disable()  # rumqttd logs every packet as an error
    iotcore.IotCoreBroker(config_path=config).start()
    sys.stdin.buffer.read()
    os._exit(0)


def run_mosquitto(program: str, config: str) -> None:
    command = [program, "-c", config]
    if sys.platform == "win32":
        import subprocess

        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as broker:
            os.closerange(1, 3)
            sys.stdin.buffer.read()
            broker.kill()
    elif os.fork():
        os.execv(program, command)
    else:  # Mosquitto does not watch its input, so a shell does, and then ends our process group
        os.closerange(1, 3)
        os.execv("/bin/sh", ["sh", "-c", "read line; kill -s KILL 0"])


if __name__ == "__main__":
    {"iotcore": run_iotcore, "mosquitto": run_mosquitto}[sys.argv[1]](*sys.argv[2:])
