"""Merge eight dim frames, and render them with a table for the merged noise."""

from l3.burst import merge
from l3.simulation import load_camera, load_scene, merged_camera, simulate
from l3.training import Simulated, train
from l3.training.evaluation.metrics import snr_db

camera, scenes = load_camera("bayer"), ["dead-leaves:1", "dead-leaves:2"]
single = train(Simulated(camera, scenes), method="global", effort=0.1)
eight = train(Simulated(merged_camera(camera, [1] * 8), scenes), method="global", effort=0.1)

scene = load_scene("still-life")
views = [scene.crop(2 * (shot % 3), 2 * (shot // 3), 376, 504) for shot in range(8)]  # a shaking hand
captures = [simulate(camera, view, luminance_cd_m2=5, seed=shot) for shot, view in enumerate(views)]
merged = merge([capture.raw for capture in captures], single.noise)

print(f"One frame: {snr_db(captures[0].ideal, single.render(captures[0].raw)):.1f} dB")
print(f"Eight: {snr_db(captures[0].ideal, eight.render(merged)):.1f} dB")
