"""The C loops, built for a 64-bit Pi and run under qemu, against their NumPy twins."""

import subprocess

import numpy as np

from onsetwatch.kernels import twins
from tests.stack import ROOT, need


def test_the_loops_on_aarch64(tmp_path):
    need("aarch64-linux-gnu-gcc", "qemu-aarch64")
    kernels = ROOT / "onsetwatch/kernels"
    sources = [
        kernels / "loops.c",
        kernels / "windows.c",
        ROOT / "tests/onsetwatch/kernels/check_loops.c",
    ]
    flags = ["-O3", "-fno-math-errno", "-Wall", "-Werror", "-static", f"-I{kernels}"]
    subprocess.run(
        ["aarch64-linux-gnu-gcc", *flags, *sources, "-o", tmp_path / "check"], check=True
    )
    x = np.random.default_rng(0).normal(size=(1, 4096))
    output = subprocess.check_output(["qemu-aarch64", tmp_path / "check"], input=x.tobytes())
    iir, fir, resampled, median, lms, rest = np.frombuffer(output[:-1024]).reshape(6, 1, 1024)

    sections = np.array(
        [[0.2, 0.4, 0.2, 1, -0.4, 0.2], [0.5, 0.5, 0, 1, 0.1, 0], [1, -2, 1, 1, -1.8, 0.9]]
    )
    index, narrow = np.arange(1024), x[0].astype(np.float32)
    trees = (np.arange(63) % 4).reshape(9, 7), narrow[:63].reshape(9, 7), narrow[:72].reshape(9, 8)
    for ours, theirs in [
        (iir, twins.iir(sections, np.zeros((1, 3, 2)), x[:, :1024])),
        (fir, twins.fir(x[0, :22], x[:, :1045])),
        (resampled, twins.resample(x[0, :120].reshape(5, 24), 2 * index, index % 5, x)),
        (median, twins.running_median(np.pad(x[:, :1024], ((0, 0), (32, 0))), 32, 1)),
        (lms, twins.lms(np.zeros((1, 128)), x[:, :1152], x[:, 125:1149], 1e-3, 0.5, False)),
        (rest[0, 256:456], twins.slope_sums(np.zeros(1), x[:, :3000], 30).ravel()),
        (rest[:, 512:544], twins.repetition(x, 2 * index[:32], 128, 40)),
        (rest[0, 650:690], twins.extremes(x[0, :460].reshape(10, 46)).ravel()),
        (rest[0, 700:730], twins.moments(x, 2 * index[:10], 127).ravel()),
        (
            rest[0, 750:970],
            twins.powers(x, 2 * index[:10], x[0, :768].reshape(2, 16, 24), 22).ravel(),
        ),
        (rest[0, 600:650], sorted({*range(50), 30.5} - {7})),
        (rest[0, :256], twins.forest(*trees, narrow[:1024].reshape(256, 4))),
        (
            np.frombuffer(output[-1024:], bool),
            twins.enough_reach(x[:, :1064], 40, 20, np.zeros((1, 16)))[0],
        ),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
