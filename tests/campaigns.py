"""Simulated campaigns as laboratories keep and spoil them, each with one trait.

A row of `Campaigns.rows` has a folder, the arguments of `coherbound fit` there, and what it "gives"
(the true best power at output 1 for the input IC) or "says" (words of its report or refusal).
"covers" is that power for the hardware at its strongest during the campaign.
"""

import json
from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat

import coherbound as cb

BAND = np.array([2.44e9, 2.45e9, 2.46e9])
AT = ["--frequency", "2.45 GHz"]
S21 = ["--inputs", "1", "--outputs", "2", *AT]


def optimum(model, group=1):
    """The largest power at output 1 for an incoherent input, by Eq. (2) in every state."""
    n = model.n_elements // group
    states = (np.arange(2**n)[:, None] >> np.arange(n) & 1).repeat(group, axis=1)
    return float(np.mean(np.abs(model.transmission(states)[:, 0]) ** 2, axis=1).max())


def noisy(h, rng, like=None):
    """Add white noise 40 dB below the part of the channel that the bits change."""
    level = np.sqrt((h if like is None else like).var(axis=0).mean() * 1e-4 / 2)
    return h + level * (rng.standard_normal((*h.shape, 2)) @ [1, 1j])


def cells(items):
    """A MATLAB cell array of one row."""
    row = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        row[0, k] = item
    return row


def touchstone(t, back=True):
    rest = f"{t.real:.9f} {t.imag:.9f} 0.1 0.03" if back else "0 0 0 0"
    rows = (f"{f:.0f} 0.1 0.02 {t.real:.9f} {t.imag:.9f} {rest}\n" for f in BAND)
    return "# Hz S RI R 50\n" + "".join(rows)


def analyser_csv(t):
    rows = (f"{f:.0f},{20 * np.log10(abs(t)):.7f},{np.angle(t, deg=True):.6f}\n" for f in BAND)
    return "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n" + "".join(rows) + "END\n"


def citi(t):
    head = "CITIFILE A.01.00\nNAME DATA\nVAR Freq MAG 3\n"
    head += "".join(f"DATA S[{i},{j}] RI\n" for i in (1, 2) for j in (1, 2))
    head += "VAR_LIST_BEGIN\n" + "".join(f"{f:.0f}\n" for f in BAND) + "VAR_LIST_END\n"
    blocks = (f"{s.real:.9f},{s.imag:.9f}\n" * 3 for s in (0.1 + 0j, t, t, 0.1 + 0j))
    return head + "".join(f"BEGIN\n{block}END\n" for block in blocks)


class Campaigns:
    """One 8-element system in many layouts, and 10-element ones with many defects."""

    def __init__(self, out, seed):
        self.out, self.seed, self.rows = Path(out), seed, []
        rng, model = np.random.default_rng(seed), cb.simulate_cavity(8, seed)
        self.bits = rng.permutation(256)[:160, None] >> np.arange(8) & 1
        self.h = noisy(model.transmission(self.bits), rng)
        self.best = optimum(model)
        self.best_s21 = optimum(model.select(inputs=[0], outputs=[0]))
        self.header = [f"d{k}" for k in range(1, 9)]

    def case(self, name, arguments, gives=None, says=None):
        self.rows.append({"folder": name, "arguments": arguments, "gives": gives, "says": says})
        (self.out / name).mkdir(parents=True, exist_ok=True)
        return self.out / name

    def workspace(self, name, variables, arguments=(), gives=None, says=None):
        gives = None if says else gives or self.best
        savemat(self.case(name, ["lab.mat", *arguments], gives, says) / "lab.mat", variables)

    def folder(
        self,
        name,
        table,
        path="sweeps/run{}.s2p".format,
        text=touchstone,
        says=None,
        arguments=None,
    ):
        """A table of states, and one file a configuration at `path(k)`, with k from 1."""
        arguments = ["states.csv", *(arguments or ["sweeps", *S21])]
        folder = self.case(name, arguments, None if says else self.best_s21, says)
        (folder / "states.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in table))
        for k, t in enumerate(self.h[:, 0, 0], start=1):
            (folder / path(k)).parent.mkdir(parents=True, exist_ok=True)
            (folder / path(k)).write_text(text(t))

    def named(self, path):
        return [["file", *self.header], *([path(k), *b] for k, b in enumerate(self.bits, start=1))]

    def coded(self, form):
        return [[form.format(int("".join(map(str, b)), 2))] for b in self.bits]

    def spoilt(self, name, spoil, says, weak=1.0, group=1, fits=True):
        """`spoil` gets the channels and the time from 0 to 1. The truth is the system at time 0."""
        rng = np.random.default_rng([self.seed, len(self.rows)])
        model = cb.simulate_cavity(10 * group, self.seed + len(self.rows))
        model = model.between(np.eye(4), np.diag([weak, 1, 1, 1]))
        states = rng.random((200, 10)) < 0.5
        h = model.transmission(states.repeat(group, axis=1))
        measured = noisy(spoil(h.copy(), np.linspace(0, 1, 200)[:, None, None]), rng, like=h)
        folder = self.case(name, ["lab.npz"], optimum(model, group) if fits else None, says)
        np.savez(folder / "lab.npz", states=states, H=measured)


def layouts(c):
    bits, h, s21 = c.bits, c.h, c.h[:, 0, 0]
    c.folder("plain", bits)
    c.folder("hex", c.coded("0x{:02X}"))
    c.folder("hex_command", c.coded("!0x{:02X}"))
    c.folder("analyser_csv", bits, "sweeps/run{}.csv".format, analyser_csv)
    c.folder("citi", bits, "sweeps/run{}.cti".format, citi)
    each = "p{}/sweep.s2p".format
    c.folder("subfolders", c.named(each), each, arguments=S21)

    def day(k):
        return f"day1/run{k}.s2p" if k <= 158 else f"day2/run{k - 158}.s2p"

    c.folder("two_days", c.named(day), day, arguments=S21)
    c.folder("name_twice", c.named(lambda k: f"run{5 if k == 6 else k}.s2p"), says="run5")
    one_path = ["sweeps", "--inputs", "1-2", "--outputs", "2", *AT]
    c.folder(
        "unmeasured", bits, text=lambda t: touchstone(t, False), says="zero", arguments=one_path
    )
    c.folder("empty_column", [c.header, *([*b[:7], ""] for b in bits)], says="empty")
    c.folder(
        "blank_cell", [[*b[:7], "NaN" if k == 2 else b[7]] for k, b in enumerate(bits)], says="NaN"
    )
    flagged = [[*c.header, "ok"], *([*b, int(k % 7 > 0)] for k, b in enumerate(bits))]
    c.folder("flag_column", flagged, says="no effect")

    c.workspace("cell_channels", {"configs": bits, "H": cells(h)})
    c.workspace("masks", {"patterns": cells(bits.reshape(-1, 2, 4).astype(float)), "H": h})
    records = np.array([list(zip(bits, h, strict=True))], [("config", object), ("H", object)])
    c.workspace("struct_array", {"meas": records})
    sweep = {"configs": bits, "S21": s21[:, None] * [1.1, 1, 0.9], "freqPoints": BAND}
    c.workspace("frequency_name", sweep, AT, c.best_s21)
    four = h[:, :, :1] * (0.98 * np.exp(-0.35j)) ** np.arange(4)
    sweep = {"configs": bits, "H": four, "freqPoints": 2.45e9 + 1e6 * np.arange(4)}
    c.workspace("sweep_as_inputs", sweep, says="--frequency")
    c.workspace("wired_in_pairs", {"configs": bits.repeat(2, axis=1), "H": h}, says="one column")
    c.workspace("parts_apart", {"configs": bits, "S_real": h.real, "S_imag": h.imag}, says="S_imag")
    with h5py.File(c.case("hdf5", ["lab.h5"], c.best) / "lab.h5", "w") as file:
        file["states"], file["H"] = bits, h
    log = [
        {"pattern": b.tolist(), "re": t.real, "im": t.imag} for b, t in zip(bits, s21, strict=True)
    ]
    (c.case("json", ["lab.json"], says="fit_model") / "lab.json").write_text(json.dumps(log))


def first_output(factor):
    return lambda h, t: np.concatenate([h[:, :1] * factor(t), h[:, 1:]], axis=1)


def stale(h, t):
    h[[40, 97, 151]] = h[[39, 96, 150]]
    return h


def blank(h, t):
    h[[12, 88, 170]] = 0
    return h


def defects(c):
    c.spoilt("clean", lambda h, t: h, None)
    c.spoilt("gain_droop", lambda h, t: h * 10 ** (-t / 20), "drift")
    c.spoilt(
        "weak_output_drifts", first_output(lambda t: np.exp(0.5j * np.pi * t)), "drift", weak=0.2
    )
    c.spoilt(
        "loose_connector", first_output(lambda t: np.where(t < 0.5, 1, 0.5)), "output 1", weak=0.3
    )
    c.spoilt("stale_sweeps", stale, "98")
    c.spoilt("blank_sweeps", blank, "171")
    c.spoilt("two_elements_a_bit", lambda h, t: h, "group", group=2, fits=False)


def filled(fill):
    """A two-port file in dB whose unmeasured second column holds the analyser's fill value."""

    def text(t):
        measured = f"-20 10 {20 * np.log10(abs(t)):.7f} {np.angle(t, deg=True):.6f}"
        return "# Hz S DB R 50\n" + "".join(f"{f:.0f} {measured} {fill} {fill}\n" for f in BAND)

    return text


def fine_steps(t):
    """Points 100 Hz apart, of which only the middle one holds the measured value."""
    points = [(2.45e9 + 100 * k, t if k == 0 else t / 2) for k in range(-3, 4)]
    rows = (
        f"{f:.0f} 0.1 0 {s.real:.9f} {s.imag:.9f} {s.real:.9f} {s.imag:.9f} 0.1 0\n"
        for f, s in points
    )
    return "# Hz S RI R 50\n" + "".join(rows)


def trace_twice(t):
    values = f"{20 * np.log10(abs(t)):.7f},{np.angle(t, deg=True):.6f}"
    rows = "".join(f"{f:.0f},{values},-40,77\n" for f in BAND)
    return (
        f"!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG),S21(DB),S21(DEG)\n{rows}END\n"
    )


def other_csv(t):
    return "! another maker's export\n" + "".join(
        f"{f:.0f},{t.real:.9f},{t.imag:.9f}\n" for f in BAND
    )


def half_citi(t):
    """S11 and S21 alone, as a one-path analyser saves them."""
    head, first, second, *_ = citi(t).split("\nBEGIN\n")
    head = head.replace("DATA S[1,2] RI\n", "").replace("DATA S[2,2] RI\n", "")
    return "\nBEGIN\n".join([head, first, second]) + "\n"


def settles(c, name, factor):
    """The gain starts low and then rises, so the truth is the system at the end."""
    c.spoilt(name, lambda h, t: h * factor(t), None)
    c.rows[-1] |= {"covers": c.rows[-1]["gives"], "gives": None}


def rises_during_outage(c):
    """The gain rises by 3 dB throughout, and output 2 is unplugged for the second half."""
    live = np.arange(4)[:, None] != 1
    settles(c, "rises_during_outage", lambda t: 10 ** (3 * (t - 1) / 20) * ((t < 0.5) | live))


def mishaps(c):
    bits, h = c.bits, c.h
    settles(c, "late_connector", lambda t: np.where(t < 0.03, 0.7, 1))
    settles(c, "cold_start", lambda t: 1 - 0.1 * np.exp(-50 * t))
    c.spoilt(
        "unplugged",
        lambda h, t: h * ((t < 0.3) | (np.arange(4)[:, None] < 3)),
        "output 4",
        fits=False,
    )

    one_path = ["sweeps", "--inputs", "1-2", "--outputs", "2", *AT]
    c.folder("fill_value", bits, text=filled("-200 45"), says="never measured", arguments=one_path)
    c.folder("fine_steps", bits, text=fine_steps)
    c.folder(
        "timestamps", [[*b, f"2026-03-01 10:{k // 60:02}:{k % 60:02}"] for k, b in enumerate(bits)]
    )
    c.folder("trace_twice", bits, "sweeps/run{}.csv".format, trace_twice, says="twice")
    c.folder("other_csv", bits, "sweeps/run{}.csv".format, other_csv, says="Keysight")
    c.folder("half_citi", bits, "sweeps/run{}.cti".format, half_citi, says="whole S matrix")

    band = {
        "cal": {"freq": BAND + 1e7},
        "configs": bits,
        "H": h[..., None] * [1.1, 1, 0.9],
        "freq": BAND,
    }
    c.workspace("two_frequency_lists", band, AT)
    unnamed = h[:, :, :1] * np.exp(-0.1j * np.arange(21))
    c.workspace("centre_beside_sweep", {"configs": bits, "H": unnamed, "f0": 2.45e9}, says="--axes")
