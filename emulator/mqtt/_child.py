"""The embedded broker's process: `python -I -S _child.py IOTCORE_FOLDER CONFIG_FILE`.

It ends when its standard input does, so it cannot outlive the daemon, however that dies.
"""

import logging
import os
import sys

if __name__ == "__main__":
    # The extension alone: the package around it would double the start-up time and the memory.
    sys.path.append(sys.argv[1])
    import iotcore

    logging.disable()  # rumqttd logs every packet as an error
    iotcore.IotCoreBroker(config_path=sys.argv[2]).start()
    os.write(1, b"started\n")
    sys.stdin.buffer.read()
    os._exit(0)
