import subprocess
import sys

from support import ROOT, need


def test_a_small_soak():
    need("mosquitto", "mosquitto_sub")
    command = [sys.executable, ROOT / "benchmarks/soak.py", "--operations", "30000"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stdout + done.stderr
    assert "each of 50 clients" in done.stdout
