"""Video and other streams of frames: y4m, and PNG, JPEG and Netpbm one after another."""

import gc
import io
import itertools
import os
import shlex
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from running import rows, run
from scipy import ndimage
from support import COMMAND, SAMPLES, convert, needs, outside, psnr, random_image

import ungrain
from ungrain.engine import Pipeline
from ungrain.image.video import VideoFrame

SPACES = {
    "mono": (8, None),
    "mono16": (16, None),
    "420jpeg": (8, (2, 2)),
    "420p10": (10, (2, 2)),
    "422": (8, (1, 2)),
    "444p16": (16, (1, 1)),
    "411": (8, (1, 4)),
}


def random_planes(space, height=14, width=19, seed=0):
    bits, steps = SPACES[space]
    chroma = [(-(-height // steps[0]), -(-width // steps[1]))] * 2 if steps else []
    dtype = "u1" if bits == 8 else "<u2"
    shapes = enumerate([(height, width), *chroma], 3 * seed)
    return [random_image(*shape, top=2**bits - 1, dtype=dtype, seed=n) for n, shape in shapes]


def y4m(frames, space="420jpeg", more="Ip"):
    height, width = frames[0][0].shape
    head = f"YUV4MPEG2 W{width} H{height} F30000:1001 {more} A4:3 C{space} XMINE=1\n".encode()
    return head + b"".join(b"FRAME Xa\n" + b"".join(x.tobytes() for x in each) for each in frames)


def planes_in(data, like):
    """The frames of a stream whose planes have the shapes and the type of these."""
    stream, frames = io.BytesIO(data), []
    stream.readline()
    while stream.readline():
        frames.append(
            [np.frombuffer(stream.read(x.nbytes), x.dtype).reshape(x.shape) for x in like]
        )
    return frames


def cleaned(frames, options, space="420jpeg", more="Ip"):
    Path("a.y4m").write_bytes(y4m(frames, space, more))
    run(f"denoise a.y4m -o b.y4m {options}")
    return planes_in(Path("b.y4m").read_bytes(), frames[0])


def median(plane, size=3):
    return ndimage.median_filter(plane, size, mode="mirror")


def encoded(pixels, kind):
    Image.fromarray(pixels).save(data := io.BytesIO(), kind, quality=95)
    return data.getvalue()


def stream_of(kind, count):
    """The header of a stream, and each frame's bytes."""
    if kind != "y4m":
        return b"", [encoded(random_image(24, 32, seed=n), kind) for n in range(count)]
    head, *frames = y4m([random_planes("422", seed=n) for n in range(count)], "422").split(
        b"FRAME Xa"
    )
    return head, [b"FRAME Xa" + frame for frame in frames]


@pytest.mark.parametrize("space", SPACES)
def test_an_ordinary_filter_runs_on_each_plane_and_the_header_stays(space):
    frames = [random_planes(space, seed=n) for n in range(3)]
    cleaned(frames, "-f median", space)
    assert Path("b.y4m").read_bytes() == y4m([list(map(median, x)) for x in frames], space)


@pytest.mark.parametrize("more", ["Ip", "It XCOLORRANGE=FULL"])
@pytest.mark.parametrize("space", SPACES)
def test_the_way_through_rgb_loses_nothing(space, more):
    frames = [random_planes(space)]
    cleaned(frames, "-f blind:strength=0", space, more)
    assert Path("b.y4m").read_bytes() == Path("a.y4m").read_bytes()


def test_the_fields_of_an_interlaced_frame_are_not_mixed():
    frame = [np.tile(np.uint8([[50], [200]]), (rows // 2, rows)) for rows in (16, 8, 8)]
    np.testing.assert_equal(cleaned([frame], "-f box", more="It"), [frame])
    assert np.ptp(cleaned([frame], "-f box")[0][0]) < 60


@pytest.mark.parametrize(
    ("channels", "changed"), [("luma", [0]), ("chroma", [1, 2]), ("cr,1", [0, 2])]
)
@pytest.mark.parametrize("spec", ["median", "learned:sigma=30"])
def test_only_the_chosen_planes_change(channels, changed, spec):
    frame = random_planes("420jpeg")
    (new,) = cleaned([frame], f"-f {spec} --channels {channels}")
    assert [i for i in range(3) if (new[i] != frame[i]).any()] == changed


def test_more_bits_keep_limited_range_levels():
    frame = random_planes("420jpeg")
    Path("a.y4m").write_bytes(y4m([frame]))
    run("denoise a.y4m -o b.y4m -f none --depth 16")
    data, wide = Path("b.y4m").read_bytes(), [x.astype("<u2") << 8 for x in frame]
    assert b" C420p16" in data[:80]
    np.testing.assert_equal(planes_in(data, wide), [wide])


def test_neighbours_in_a_stream_are_those_of_a_stack():
    stack = random_image(7, 14, 19)
    result = cleaned([[page] for page in stack], "-f median:neighbours=1,passes=2", "mono")
    np.testing.assert_array_equal(np.squeeze(result), median(median(stack)))


@pytest.mark.parametrize("kind", ["y4m", "PNG", "JPEG", "PPM"])
def test_none_passes_a_stream_byte_for_byte(kind, cli):
    head, frames = stream_of(kind, 3)
    data = head + b"".join(frames)
    assert cli("denoise", "-", "-o", "-", "-f", "none", stdin=data).stdout == data


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "PPM"])
@pytest.mark.parametrize("route", ["- -o -", "- -o b --to {}", "a -o b --to {}"])
def test_every_picture_of_a_stream_is_cleaned_as_it_would_be_alone(kind, route, cli):
    frames, alone = stream_of(kind, 3)[1], []
    for frame in frames:
        Path("one").write_bytes(frame)
        run("denoise one -o two -f median")
        alone.append(Path("two").read_bytes())
    Path("a").write_bytes(data := b"".join(frames))
    route = route.format(kind.replace("PPM", "pgm")).split()
    done = cli("denoise", *route, "-f", "median", stdin=data)
    assert (done.stdout or Path("b").read_bytes(), done.err) == (b"".join(alone), "")


def test_a_photo_with_an_appended_preview_is_one_picture(cli):
    preview = encoded(random_image(8, 8), "JPEG")
    photo = Image.fromarray(random_image(24, 32))
    (exif := photo.getexif())[272] = "Pinhole"
    photo.save(data := io.BytesIO(), "JPEG", exif=exif)
    done = cli("denoise", "-", "-o", "-", "-f", "median", stdin=data.getvalue() + preview)
    assert done.stdout.endswith(preview)


@pytest.mark.parametrize("kind", ["y4m", "PNG", "JPEG", "PPM"])
def test_a_frame_leaves_before_the_next_has_come_and_a_closed_pipe_is_quiet(kind):
    head, frames = stream_of(kind, 3)
    Path("a").write_bytes(head + frames[0])
    run("denoise a -o b -f median")
    first, pipes = (
        Path("b").read_bytes(),
        dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
    )
    with subprocess.Popen([*COMMAND, *"denoise - -o - -f median".split()], **pipes) as process:  # noqa: SIM905
        (watchdog := threading.Timer(120, process.kill)).start()
        process.stdin.write(head + frames[0])
        process.stdin.flush()
        received = process.stdout.read(len(first))
        process.stdout.close()
        process.stdin.write(frames[1])
        process.stdin.close()
        said, code = process.stderr.read(), process.wait()
        watchdog.cancel()
    assert (received, said, code) == (first, b"", 141)


@pytest.mark.parametrize("kind", ["y4m", "PNG", "JPEG", "PPM"])
@pytest.mark.parametrize("whole", [1, 3])
@pytest.mark.parametrize("target", ["-", "b"])
def test_a_cut_stream_gives_its_whole_frames_and_exit_1(kind, whole, target, cli):
    head, frames = stream_of(kind, whole + 1)
    data = head + b"".join(frames[:whole])
    done = cli("denoise", "-", "-o", target, "-f", "none", stdin=data + frames[-1][:-40], code=1)
    assert (done.stdout or Path("b").read_bytes()) == data
    assert "cut short" in done.err


def test_a_cut_video_is_not_replaced_in_place():
    Path("a.y4m").write_bytes(data := y4m([random_planes("420jpeg")] * 3)[:-9])
    run("denoise a.y4m --in-place -f median", code=1)
    assert (os.listdir(), Path("a.y4m").read_bytes()) == (["a.y4m"], data)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("W99999 H99999", "over the limit"),
        ("W30000 H30000", "cut short"),
        ("H4", "no width"),
        ("W4 H4 C410", "410"),
    ],
)
def test_a_wrong_header_gets_a_clear_error_and_no_output(header, cause):
    Path("a.y4m").write_bytes(f"YUV4MPEG2 {header}\nFRAME\n".encode() + bytes(24))
    for target in "b.y4m", "b.tif":
        assert cause in run(f"denoise a.y4m -o {target}", code=1).err
    assert os.listdir() == ["a.y4m"]


def test_old_frames_and_their_records_are_let_go(monkeypatch):
    forget, counts = Pipeline.forget_before, []

    def counting(pipeline, index):
        forget(pipeline, index)
        if index in (15, 55):
            gc.collect()
            frames = sum(
                isinstance(each, VideoFrame)
                for each in gc.get_objects()
                if type(each) is VideoFrame
            )
            counts.append((frames, len(pipeline.runs), len(pipeline.reports)))

    monkeypatch.setattr(Pipeline, "forget_before", counting)
    cleaned([random_planes("mono", seed=n) for n in range(60)], "-f median:neighbours=2", "mono")
    assert counts[0] == counts[1]


@needs("ffmpeg")
@pytest.mark.parametrize("pixels", ["yuv420p", "yuv422p10le", "yuvj444p", "gray"])
def test_ffmpeg_and_ungrain_agree_on_the_colours_both_ways(pixels):
    def ffmpeg(line):
        subprocess.run(["ffmpeg", "-v", "error", "-y", *shlex.split(line)], check=True)

    Image.open(SAMPLES / "chelsea.png").crop((100, 60, 228, 156)).save("in.png")
    ffmpeg(f"-i in.png -pix_fmt {pixels} -strict -1 a.y4m")
    ffmpeg("-i a.y4m -pix_fmt rgb24 theirs.png")
    convert("a.y4m", "ours.png", depth="8")
    convert("ours.png", "b.y4m")
    ffmpeg("-i b.y4m -pix_fmt rgb24 back.png")
    theirs, ours, back = (
        np.asarray(Image.open(f"{x}.png").convert("RGB")) for x in ("theirs", "ours", "back")
    )
    assert min(psnr(theirs, ours), psnr(ours, back)) > 42


def panning(picture, count, sigma, seed=0):
    clean = np.array([picture[100:196, 150 + 2 * n : 246 + 2 * n] for n in range(count)])
    return clean, ungrain.add_noise(clean, f"gaussian:sigma={sigma}", seed)


def test_a_cut_between_scenes_leaves_no_ghost_and_the_strength_is_steady():
    camera = np.asarray(ungrain.read(SAMPLES / "camera.pgm"))
    scenes = panning(camera, 6, 15), panning(camera[::-1].T, 6, 15, seed=1)
    clean, noisy = (np.concatenate(parts) for parts in zip(*scenes, strict=True))
    result = np.squeeze(cleaned([[x] for x in noisy], "-f auto:neighbours=2", "mono"))
    for frame, other in (5, 6), (6, 5):
        ghost = clean[other] - clean[frame].astype(float)
        assert (
            abs(np.sum((result[frame] - clean[frame].astype(float)) * ghost) / np.sum(ghost**2))
            < 0.01
        )
    removed = (noisy - result.astype(float)).std(axis=(1, 2))
    assert np.abs(np.diff(removed)).max() < 0.05 * removed.mean()


def test_auto_takes_many_neighbours_of_a_still_scene_and_few_of_unrelated_ones():
    camera = np.asarray(ungrain.read(SAMPLES / "camera.pgm"))
    unrelated = [
        camera[y : y + 64, x : x + 64] for y, x in itertools.product(range(90, 400, 80), repeat=2)
    ]
    taken = []
    for pages in [unrelated[5]] * 16, unrelated:
        tifffile.imwrite("a.tif", ungrain.add_noise(np.array(pages), "gaussian:sigma=25"))
        said = run("denoise a.tif -o b.tif -f auto:neighbours=auto").err
        assert "found" in said
        taken.append(int(said.split("it uses ")[1].split()[0]))
    assert taken[0] > 8
    assert taken[1] == 2


def test_a_two_photon_movie_gets_many_more_than_two():
    tifffile.imwrite("a.tif", tifffile.imread(outside("stacks/two-photon.tif"))[:, 16:112, 80:176])
    said = run("denoise a.tif -o b.tif -f blind:neighbours=auto").err
    assert int(said.split("found that ")[1].split()[0]) > 6


def test_the_other_commands_take_a_video():
    frames = [random_planes("420jpeg", 40, 48, seed=n) for n in range(3)]
    plain = cleaned(frames, "-f median")
    np.testing.assert_equal(cleaned(frames, "-f median --sheet s.png --residual r.tif"), plain)
    assert tifffile.imread("r.tif").shape == ungrain.read("a.y4m").shape == (3, 40, 48, 3)
    assert rows("estimate a.y4m")[0]["sigma"] > 10
    assert rows("compare b.y4m a.y4m -f median")[-1]["psnr"] > 0
    run("add-noise b.y4m -n gaussian -o c.y4m")
    assert Path("c.y4m").stat().st_size == Path("b.y4m").stat().st_size
