"""Remove a lens's colour fringes with a table for each zone of the field."""

import l3
from l3.simulation import load_camera, load_scene, simulate
from l3.training import Simulated, train
from l3.training.evaluation.metrics import snr_db
from l3.training.zones import zones

camera = load_camera("bayer").replace(lateral_colour_px=1.5)
scenes = [load_scene("dead-leaves", size=(192, 256), seed=seed) for seed in range(1, 5)]
quick = {"method": "global", "effort": 0.05}
single = train(Simulated(camera, scenes), **quick)
zoned = l3.Zones.of({name: train(examples, **quick) for name, examples in zones(camera, scenes, side=3)})

capture = simulate(camera, "still-life", luminance_cd_m2=400)
for name, model in ("One table", single), ("3×3 zones", zoned):
    print(f"{name}: {snr_db(capture.ideal, model.render(capture.raw)):.1f} dB")
