import itertools
import json

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter

from l3.errors import L3Error
from l3.simulation import Scene, Setup, load_camera, load_scene, read_out
from l3.training.design import Constraints, design
from l3.training.design.cross_spectra import gather
from l3.training.design.evolution import search
from l3.training.design.screening import Screen, Screens
from l3.training.design.space import Candidate, Space
from l3.training.evaluation.metrics import scielab
from l3.training.executor import executor

NO_BANDS = np.empty((0, 2))


@pytest.fixture(scope="module")
def leaves():
    return load_scene("dead-leaves", size=(96, 96))


def screen_of(scene, constraints, luminances=(2, 200), camera="rgbw", **setup):
    space = Space(load_camera(camera), constraints)
    statistics = gather(space.basis.camera(space.start), setup, {}, scene)
    return Screens([Screen(space, statistics, luminances, setup, samples_per_degree=25)])


def tile(text):
    return Candidate(tuple("RGBW".index(name) for name in text.replace("/", "")))


def searched(screen, budget, **options):
    with executor(workers=1) as pool:
        return search(screen, pool, budget, progress=False, **options)


@pytest.mark.parametrize(("target", "luminance"), [("xyz", 20), ("xyz", 500), ("reflectance", 50)])
def test_the_closed_form_is_the_error_of_real_wiener_filters(target, luminance):
    """A stationary Gaussian scene is what the closed form assumes, so rendering one must agree with it."""
    waves = gaussian_filter(np.random.default_rng(0).normal(size=(192, 192, 4)), (1.2, 1.2, 0), mode="wrap")
    shapes = np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, 31)))
    scene = Scene(0.4 + 0.12 * waves @ shapes, np.arange(400, 701, 10))
    setup = Setup("rgbw", target=target)
    exposure = setup.expose(scene, luminance)
    codes = read_out(setup.camera, exposure.electrons, np.random.default_rng(1)) - 64.0
    patches, ideal = sliding_window_view(codes, (7, 7)), exposure.ideal[3:-3, 3:-3]
    estimate = np.empty_like(ideal)
    for y, x in np.ndindex(2, 2):
        taps, wanted = patches[y::2, x::2].reshape(-1, 49), ideal[y::2, x::2]
        filters = np.linalg.lstsq(taps, wanted.reshape(len(taps), -1))[0]
        estimate[y::2, x::2] = (taps @ filters).reshape(wanted.shape)
    if target == "xyz":
        errors = scielab(ideal, estimate, exposure.white, samples_per_degree=25)
    else:
        errors = (estimate - ideal) @ setup.output.basis / np.mean(exposure.white @ setup.output.basis)
    screen = screen_of(scene, Constraints(), [luminance], target=target)
    assert screen.scores([tile("RG/WB")])[0][0] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.12)


def test_shifts_mirrors_and_turns_are_one_candidate_with_one_score(leaves):
    screen = screen_of(leaves, Constraints(tile=(3, 3)))
    sites = np.array(tile("RGW/BGG/WRB").sites).reshape(3, 3)
    variants = [sites, np.roll(sites, (1, 2), (0, 1)), sites[::-1], np.rot90(sites)]
    assert len({screen.space.canonical(each, NO_BANDS) for each in variants}) == 1
    scores = screen.scores([Candidate(tuple(each.ravel())) for each in variants])
    np.testing.assert_allclose(scores, [scores[0]] * 4, rtol=1e-5)


def test_white_pixels_help_in_the_dark_and_cost_once_they_saturate(leaves):
    luminances = 2, 2000
    bayer, white = screen_of(leaves, Constraints(), luminances).scores([tile("RG/GB"), tile("RG/WB")])
    assert white[0] < bayer[0] and white[1] > bayer[1]
    rgbw = load_camera("rgbw")
    dim = rgbw.replace(channels={**rgbw.channels, "W": rgbw.channels["W"].replace(gain=30)})
    assert screen_of(leaves, Constraints(), luminances, dim).scores([tile("RG/WB")])[0][1] > white[1]


@pytest.mark.parametrize("luminances", [(2,), (2, 2000)])
def test_the_search_finds_the_optimum_of_enumeration(leaves, luminances):
    screen = screen_of(leaves, Constraints(palette=list("RGBWCY")), luminances)
    every = {
        screen.space.canonical(np.array(sites), NO_BANDS) for sites in itertools.product(range(6), repeat=4)
    }
    assert len(every) == (6**4 + 2 * 6**3 + 3 * 6**2 + 2 * 6) // 8  # Burnside's count for a square
    found = searched(screen, 120)
    assert len(found) == 120 and set(found) <= every
    assert sum(next(iter(found.values()))) == min(map(sum, screen.scores(list(every))))


def test_an_interrupted_search_resumes(leaves, tmp_path, monkeypatch):
    screen, journal, scored = screen_of(leaves, Constraints(tile=(2, 4)), [20]), tmp_path / "journal", []
    whole, scores, limit = searched(screen, 48), screen.scores, 24

    def counted(candidates):
        if len(scored) >= limit:
            raise KeyboardInterrupt
        scored.extend(candidates)
        return scores(candidates)

    monkeypatch.setattr(screen, "scores", counted)
    with pytest.raises(KeyboardInterrupt):
        searched(screen, 48, journal=journal)
    journal.write_bytes(journal.read_bytes()[:-5])
    limit = 1000
    assert list(searched(screen, 48, journal=journal).items()) == list(whole.items())
    assert len(scored) == 48 + 1  # only the torn line is scored twice


@pytest.mark.parametrize(
    "constraints",
    [
        Constraints(tile=(4, 4), minimum={"G": 13, "W": 3}),
        Constraints(tile=(1, 1)),
        Constraints(tile=(2, 6), palette=list("RGBWCMY"), channels=7, minimum={"M": 5}),
        Constraints(tile=(2, 2), palette=["W"], channels=4, centres_nm=(500, 500), minimum={"F3": 1}),
    ],
)
def test_every_draw_satisfies_the_constraints(constraints):
    space, rng = Space(load_camera("rgbw"), constraints), np.random.default_rng(0)
    for _ in range(10):
        camera = space.camera(space.draw(rng), "drawn")
        sites = np.array(camera.cfa.channels)[camera.cfa.indices(*constraints.tile)]
        assert all((sites == name).sum() >= count for name, count in constraints.minimum.items())
        assert constraints.channels in (None, len(camera.channels))


def test_a_palette_takes_files_of_curves(tmp_path):
    (tmp_path / "dyes.csv").write_text("nm,deep red,teal\n400,0,0.1\n500,0,0.5\n600,0.2,0.1\n700,0.4,0\n")
    space = Space(load_camera("bayer"), Constraints(palette=["g", tmp_path / "dyes.csv"], channels=3))
    space.camera(space.draw(np.random.default_rng(0)), "drawn").save(tmp_path / "drawn.toml")
    curves = load_camera(tmp_path / "drawn.toml").curves
    assert set(curves.names) == {"G", "deep-red", "teal"}
    assert curves.select("teal").resample([450]).values[0, 0] == pytest.approx(0.3)


def test_new_filters_lie_behind_the_cameras_own_infrared_cut():
    space = Space(load_camera("bayer"), Constraints(channels=4, centres_nm=(420, 680), widths_nm=(30, 250)))
    widest = Candidate((0, 1, 2, 3), ((420, 250), (550, 250), (680, 250), (680, 30)))
    curves = space.camera(widest, "wide").curves
    outside = (curves.wavelengths_nm < 400) | (curves.wavelengths_nm > 700)
    assert (curves.values @ outside < 0.002 * curves.values.sum(axis=1)).all() and curves.values.max() <= 0.4
    uncut = Space(load_camera("bayer"), Constraints(channels=4, centres_nm=(420, 900), envelope="silicon"))
    assert uncut.camera(widest, "wide").curves.resample([800]).values.max() > 0.1


def test_a_camera_that_shortens_its_exposure_loses_nothing_by_being_sensitive(leaves):
    rgbw = load_camera("rgbw")
    dull = {name.lower(): own.replace(peak=own.peak / 2) for name, own in rgbw.channels.items()}
    palette, luminances = Constraints(palette={**rgbw.channels, **dull}), (20, 2000, 50_000)
    screen = screen_of(leaves, palette, luminances, fixed_exposure=False)
    keen, halved = screen.scores([Candidate((0, 1, 3, 2)), Candidate((4, 5, 7, 6))])
    assert keen[0] < halved[0] and keen[2] == pytest.approx(halved[2], rel=0.01)


def test_a_gaussian_filter_scores_as_it_does_in_a_palette(leaves):
    free = screen_of(leaves, Constraints(centres_nm=(420, 680)), target="reflectance")
    candidate = Candidate((0, 1, 2, 3), ((447, 41), (523, 77), (580, 190), (655, 52)))
    fixed = screen_of(leaves, Constraints(palette=free.space.filters(candidate)), target="reflectance")
    np.testing.assert_allclose(free.scores([candidate]), fixed.scores([tile("RGBW")]), rtol=0.01)
    found = list(searched(free, 100).items())
    assert all(420 <= centre <= 680 and 30 <= width <= 250 for own, _ in found for centre, width in own.bands)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--minimum G=3 --minimum R=2", "they need 5 pixels"),
        ("--palette R,G,B,W,C --channels 5", "they need 5 pixels"),
        ("--channels 4", "the palette has 3"),
        ("--channels 1 --minimum R=1,G=1", "minimum counts need 2"),
        ("--minimum W=1", "not in the palette"),
        ("--minimum G", "like --minimum G=4"),
        ("--palette R,Q", "'Q' is not a filter"),
        ("--tile 9x2", "1 to 8 pixels"),
        ("--centres 600:500", "no filter has centres"),
        ("--centres 1500:1600", "misses those wavelengths"),
        ("--palette R,G,B --widths 20:90", "Raise --channels"),
        ("--peak 0.5", "Gaussian"),
        ("--free-form --peak 2", "no filter has a peak"),
        ("--feature 20", "with --free-form"),
        ("--free-form --envelope glass", "unknown curve"),
        ("--candidates 0", "cannot be 0"),
        ("--target camera", "changes with every design"),
        ("--scenes uniform --train-scenes uniform", "both searched and ranked"),
    ],
)
def test_impossible_requests_are_refused(run, options, words):
    assert words in run("design", "bayer", "--workers", 1, *options.split(), status=2).stderr


def test_pixels_under_one_microlens_are_not_searched_apart(run):
    assert "binning = 2" in run("design", "phone-quad", status=2).stderr


def test_a_design_is_written_as_cameras_and_a_report(run, tmp_path, leaves):
    for name, scene in ("seen", leaves), ("unseen", load_scene("dead-leaves:1", size=(48, 48))):
        np.save(tmp_path / f"{name}.npy", scene.cube()[..., 2:33])
    options = "--palette R,G,B,W --minimum W=1 --finalists 1 --luminance 2 --method global --effort 0.01"
    result = run(
        *("design", "bayer", *options.split(), "--workers", 1, "--wavelengths", "400:700:10", "--json"),
        *(
            "--train-scenes",
            tmp_path / "seen.npy",
            "--scenes",
            tmp_path / "unseen.npy",
            "-o",
            tmp_path / "out",
        ),
    )
    found = json.loads(result.stdout)
    assert found == json.loads((tmp_path / "out/design.json").read_text())
    assert {row["camera"]: row["allowed"] for row in found["ranking"]} == {"design-1": True, "bayer": False}
    rows = json.loads((tmp_path / "out/results.json").read_text())["rows"]
    assert {row["scielab"] for row in rows} == {row["mean"] for row in found["ranking"]}
    assert sorted(row["scielab_hdr"] for row in rows) == [row["score"] for row in found["ranking"]]
    assert {row["verdict"] for row in found["ranking"]} == {"tie"}  # one scene shows nothing
    best = load_camera(tmp_path / "out/best.toml")
    assert "W" in best.channels
    assert best.fingerprint() == load_camera(tmp_path / "out/design-1.toml").fingerprint()
    assert (tmp_path / "out/report.html").exists() and (tmp_path / "out/trade-off.png").exists()
    assert (
        "also an input" in run("design", tmp_path / "out/best.toml", "-o", tmp_path / "out", status=2).stderr
    )


def test_the_starting_camera_wins_if_nothing_is_better(leaves):
    only = Constraints(minimum={"R": 1, "G": 2, "B": 1})
    options = {"scenes": [leaves], "train_scenes": [leaves], "train": False, "workers": 1}
    found = design("bayer", only, luminances_cd_m2=[200], **options)
    assert len(found.screened) == 2 and found.best.name == "bayer"
    with pytest.raises(L3Error, match="saturates at all"):
        design("bayer", luminances_cd_m2=[1e8], fixed_exposure=True, **options)


def test_screening_leaves_lamps_to_clip_as_a_camera_does():
    """So once the mean is at its floor, brighter lamps cost the rest of the scene no light."""
    space, setup = Space(load_camera("bayer"), Constraints()), {"fixed_exposure": False}
    statistics = gather(space.basis.camera(space.start), setup, {}, load_scene("dead-leaves", size=(96, 96)))
    screen, errors = Screen(space, statistics, [20], setup, samples_per_degree=25), []
    for _ in range(2):
        errors.append(screen.score([0, 1, 1, 2], list(space.palette.values())))
        screen._landmarks_cd_m2[0] *= 1000
    assert errors[1] == pytest.approx(errors[0])
