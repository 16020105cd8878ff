"""The camera to train for when frames are merged."""

import math
from collections.abc import Sequence

from l3.burst import NARROW_RATIO, relative_exposures
from l3.errors import L3Error
from l3.raw import MAX_CODE
from l3.simulation.camera import Camera
from l3.simulation.camera_file import load_camera
from l3.util.files import PathLike


def merged_camera(camera: Camera | PathLike, exposures: Sequence[float]) -> Camera:
    """A camera whose one frame has the range and the noise of `l3.burst.merge` of these exposures.

    Only their ratios count: the shortest is the camera's own exposure. The pixels' fixed offsets are
    taken to add up, since a shake of a few pixels averages away only their finest grain.
    """
    camera, times = load_camera(camera).binned(), relative_exposures(exposures, NARROW_RATIO)
    if camera.sensor.is_hdr:
        raise L3Error(f"{camera.name}: merges its own reads already. Merge those of a plain sensor.")
    sensor, light = camera.sensor, float(times.sum())
    # In the dark, inverse variance weighs a frame by the square of its time.
    floor, finer = light / math.hypot(*times), MAX_CODE / sensor.white_level
    return camera.replace(
        name=f"{camera.name}, {len(times)} frames",
        exposure_s=sensor.exposure_s * light,
        full_well_e=sensor.full_well_e * light,
        read_noise_e=sensor.read_noise_e * floor,
        dsnu_e=sensor.dsnu_e * floor**2,
        row_noise_e=sensor.row_noise_e * floor,
        adc_noise_codes=sensor.adc_noise_codes * finer * floor / light,
        motion_px_per_s=tuple(speed * times.max() / light for speed in camera.optics.motion_px_per_s),
        bits=16,
        clip_level=0,
        black_level=round(sensor.black_level * finer),
    )
