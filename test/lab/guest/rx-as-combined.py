"""rx-as-combined.py SELFTEST [ARGUMENT…]: runs it, with RX channels shown as combined ones.

gve has no combined channels, and some tests ask for no others.
"""
import os
import runpy
import sys

del sys.argv[0]
sys.path.insert(0, os.path.dirname(sys.argv[0]))
import lib.py


class Ethtool(lib.py.EthtoolFamily):
    def __init__(self):
        super().__init__()
        get = self.channels_get

        def channels_get(request):
            found = get(request)
            return found | {"combined-max": found["rx-max"], "combined-count": found["rx-count"]}

        self.channels_get = channels_get


lib.py.EthtoolFamily = Ethtool
sys.modules["net.lib.py.ksft"].KSFT_MAIN_NAME += "_on_rx_channels"
runpy.run_path(sys.argv[0], run_name="__main__")
