"""adapted-ntuple.py PATH [ARGUMENT…]: runs the kernel's ntuple.py so that it can work with gve."""
import os
import runpy
import sys

del sys.argv[0]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
import lib.py


class Ethtool(lib.py.EthtoolFamily):
    """Shows RX channels as combined ones, which gve lacks and the test takes for granted."""

    def __init__(self):
        super().__init__()
        get = self.channels_get

        def channels_get(request):
            found = get(request)
            return found | {"combined-max": found["rx-max"], "combined-count": found["rx-count"]}

        self.channels_get = channels_get


class Command(lib.py.cmd):
    """The test counts a packet for each line of four bytes. A slow socat would join some."""

    def __init__(self, line, **options):
        super().__init__(line.replace(" -u - ", " -b 4 -u - "), **options)


lib.py.EthtoolFamily = Ethtool
lib.py.cmd = Command
sys.modules["net.lib.py.ksft"].KSFT_MAIN_NAME = "adapted_ntuple"
runpy.run_path(sys.argv[0], run_name="__main__")
