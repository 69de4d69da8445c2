"""How fast a 40-PMU stream is decoded to values, against pypmu and against checking its CRCs alone.

python -m benchmarks.decode [--pmus 40] [--phasors 6] [--frames 9000]
"""

import argparse
import io
import time
from binascii import crc_hqx

import numpy as np

from pmu_adapters.c37118.codec import Config, Encoder, Format, Phasor, Station
from pmu_adapters.c37118.codec.pypmu import load_pypmu
from pmu_adapters.c37118.files import read_c37
from pmu_adapters.tally import Tally

TIMES_PYPMU, SHARE_OF_CRC = 1000, 0.25  # the targets
REPEATS = 5
PATIENCE_SECONDS = 1.0  # no more repeats after this; pypmu can take a second over one frame
# FREQ is an integer throughout, because pypmu refuses a float one of 60 Hz.
FORMATS = {
    "float polar": Format.POLAR | Format.FLOAT_PHASORS,
    "float rectangular": Format.FLOAT_PHASORS,
    "integer rectangular": Format(0),
}


def best_rate(work, frames: int) -> float:
    """Frames in a second of CPU time."""
    seconds = []
    while len(seconds) < REPEATS and sum(seconds) < PATIENCE_SECONDS:
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return frames / min(seconds)


def measure(form: Format, pmus: int, phasors: int, count: int) -> dict[str, float]:
    channels = tuple(Phasor(f"V{number}", scale=4.0) for number in range(phasors))
    encoder = Encoder(Config(1, tuple(Station(f"PMU{n}", channels, idcode=n + 1, format=form) for n in range(pmus))))
    values = 80e3 * np.exp(1j * np.random.default_rng(0).uniform(-3, 3, (count, pmus * phasors)))
    frames = encoder.data(1_767_225_600_000_000 + np.arange(count) * 1_000_000 // 30, values)
    recording = encoder.cfg2() + b"".join(frames)
    pypmu = load_pypmu()
    described = pypmu.ConfigFrame2.convert2frame(encoder.cfg2())

    def ours():  # bytes in: framing, CRCs, timestamps, STAT and values
        for batch in read_c37(io.BytesIO(recording), Tally()):
            last = batch.phasors[-1]
        return last

    def theirs(getter: str):  # given a frame that is already cut
        return getattr(pypmu.DataFrame.convert2frame(frames[-1], described), getter)()

    magnitude, angle = np.reshape(theirs("get_phasors"), (-1, 2)).T
    np.testing.assert_allclose(ours(), magnitude * np.exp(1j * angle), rtol=1e-5)
    return {
        "gridjac": best_rate(ours, count),
        "CRCs alone": best_rate(lambda: [crc_hqx(frame, 0xFFFF) for frame in frames], count),
        "pypmu, all values": best_rate(lambda: theirs("get_measurements"), 1),
        "pypmu, phasors only": best_rate(lambda: theirs("get_phasors"), 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pmus", type=int, default=40)
    parser.add_argument("--phasors", type=int, default=6, help="in each PMU")
    parser.add_argument("--frames", type=int, default=9000)
    options = parser.parse_args()
    print(f"{options.pmus} PMUs of {options.phasors} phasors; frames in a second of CPU time, best of {REPEATS}")
    for name, form in FORMATS.items():
        rates = measure(form, options.pmus, options.phasors, options.frames)
        print(f"\n{name}")
        for peer, rate in rates.items():
            target = {"CRCs alone": SHARE_OF_CRC, "pypmu, all values": TIMES_PYPMU}.get(peer)
            ratio = rates["gridjac"] / rate
            verdict = f"  (target {target:,}: {'met' if ratio >= target else 'MISSED'})" if target else ""
            print(
                f"  {peer:20} {rate:10,.0f}" + (f"  gridjac is {ratio:,.2f} times this{verdict}" * (peer != "gridjac"))
            )


if __name__ == "__main__":
    main()
