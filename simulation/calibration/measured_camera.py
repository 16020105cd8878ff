"""A camera file from a measured sensor."""

from l3.cfa import CFA
from l3.errors import L3Error
from l3.measure.noise_level import NoiseFit
from l3.simulation.calibration.dark_flat import Calibration
from l3.simulation.calibration.emva import EmvaCalibration
from l3.simulation.camera import Camera, Sensor
from l3.simulation.camera_file import camera_names, load_camera
from l3.simulation.emva_sheet import with_efficiency


def calibrated_camera(
    result: Calibration | NoiseFit, base: Camera | None = None, *, wavelength_nm: float | None = None
) -> Camera:
    """A camera with the measured sensor.

    Frames do not show spectral curves, lens or pixel size. These come from `base`, or else from the built-in
    camera that has the same channels. A measured quantum efficiency scales the curves: it holds at
    `wavelength_nm`, or else at the peak.
    """
    cfa = result.cfa
    base = (base or _built_in_for(cfa)).binned()
    if set(cfa.channels) - set(base.channels):
        raise L3Error(f"{base.name}: lacks channels of the frames' tile {cfa}. Give a camera that has them.")
    measured = result.info()
    if not measured["full_well_e"]:
        raise L3Error("the frame shows no shot noise, so it was denoised or compressed. Give another.")
    values = {
        name: float(f"{measured.get(name, 0):.4g}") for name in ("full_well_e", "read_noise_e", "dsnu_e")
    }
    if isinstance(result, Calibration):
        values |= {"prnu": round(result.prnu, 6), "vignetting": round(result.vignetting, 4)}
    # The measured noise already holds these, and frames are made at the gain that was measured.
    included = dict.fromkeys(("adc_noise_codes", "row_noise_e", "hot_share", "dead_share"), 0) | {"gain": 1}
    one_read = {"conversion_gain_ratio": 1, "small_sensitivity": 0, "companding": (), "digital_gain": 1}
    bits = max(4, int(result.white_level).bit_length())
    camera = base.replace(
        cfa=cfa,
        bits=bits,
        clip_level=result.white_level if result.white_level < 2**bits - 1 else 0,
        black_level=round(result.black_level),
        hot_pixels=measured.get("hot_pixels", ()),
        dead_pixels=measured.get("dead_pixels", ()),
        **values,
        **included,
        **one_read,
    )
    if not isinstance(result, EmvaCalibration):
        return camera
    camera = camera.replace(fill_factor=1, dark_current_e_per_s=float(f"{result.dark_current_e_per_s:.4g}"))
    return with_efficiency(camera, 100 * result.quantum_efficiency, wavelength_nm)


def _built_in_for(cfa: CFA) -> Camera:
    cameras = [camera for camera in map(load_camera, camera_names()) if camera.cfa.channels == cfa.channels]
    if not cameras:
        raise L3Error(
            f"no built-in camera has the channels of {cfa}. Give --camera, a file with their curves."
        )
    return min(cameras, key=lambda camera: (camera.sensor != Sensor(), camera.cfa.origin_of(cfa) is None))
