"""Drives the loopback rack's Logic 2 with Saleae's own client, for the test beside this file.

Usage: saleae_client.py PORT FOLDER
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from saleae import automation  # type: ignore[import-untyped]


@contextmanager
def raises(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except kind:
        return
    raise AssertionError(f"no {kind.__name__}")


def main(port: int, folder: str) -> None:
    direct = [("grpc.enable_http_proxy", 0)]
    manager = automation.Manager.connect(port=port, grpc_channel_arguments=direct)
    assert "emulated" in manager.get_app_info().app_version
    (device,) = manager.get_devices()
    assert (device.device_type, device.is_simulation) == (automation.DeviceType.LOGIC_PRO_16, False)

    def start(
        mode: object, analog_hz: int = 781_250, device_id: str = device.device_id
    ) -> automation.Capture:
        return manager.start_capture(
            device_id=device_id,
            device_configuration=automation.LogicDeviceConfiguration(
                enabled_digital_channels=[0],
                enabled_analog_channels=[1, 2],
                digital_sample_rate=6_250_000,
                analog_sample_rate=analog_hz,
                digital_threshold_volts=3.3,
            ),
            capture_configuration=automation.CaptureConfiguration(
                buffer_size_megabytes=100, capture_mode=mode
            ),
        )

    manual = automation.ManualCaptureMode()
    with start(manual) as capture:
        # The test compares this request with the driver's, and works the board.
        print("recording", flush=True)
        input()
        capture.stop()
        capture.export_raw_data_binary(
            folder, digital_channels=[0], analog_channels=[1, 2], analog_downsample_ratio=156
        )
        # The test's rack file has these follow.
        for kind in [
            automation.InternalServerError,
            automation.LoadCaptureFailedError,
            automation.ExportError,
            automation.DeviceError,
        ]:
            with raises(kind):
                capture.export_raw_data_binary(folder, digital_channels=[0])

    with start(automation.TimedCaptureMode(duration_seconds=1)) as capture:
        capture.wait()
    with start(automation.TimedCaptureMode(duration_seconds=20)) as capture:
        with raises(automation.OutOfMemoryError):
            capture.wait()
    with raises(automation.InvalidRequestError):
        start(manual, analog_hz=312_500)
    with raises(automation.MissingDeviceError):
        start(manual, device_id="F4244")
    manager.close()


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
