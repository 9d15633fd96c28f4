"""Random events, logged with a random choice of every form at once, read back as they were."""

import bz2
import gzip
import random
import warnings

import pandas as pd
import pytest

from modulant import read_table
from modulant.data.files import inputs

# A format, the ticks in its second, and whether it states a zone.
STAMPS = [
    ("%Y-%m-%dT%H:%M:%SZ", 1, True),
    ("%Y-%m-%dT%H:%M:%S.%f%z", 10**6, True),
    ("%Y-%m-%d %H:%M:%S,{ms}", 1000, False),
    ("%Y-%m-%d %H:%M:%S.{ms} UTC", 1000, True),
    ("%Y-%m-%d %H:%M:%S %z", 1, True),
    ("%Y/%m/%d %H:%M:%S.%f", 10**6, False),
    ("%b {day:2} %H:%M:%S", 1, False),
    ("%b %d %H:%M:%S.%f", 10**6, False),
    ("%a %b %d %H:%M:%S %Y", 1, False),
    ("%a %b {day} %H:%M:%S %Y %z", 1, True),
    ("%d/%b/%Y:%H:%M:%S %z", 1, True),
    ("%d.%m.%Y %H:%M:%S", 1, False),
    ("%m/%d/%Y %I:%M:%S %p", 1, False),
    ("I%m%d %H:%M:%S.%f", 10**6, False),
    ("%m-%d %H:%M:%S.{ms}", 1000, False),
    ("%y%m%d %H%M%S", 1, False),
    ("%Y%m%dT%H%M%S", 1, False),
    ("{unix}", 1, True),
    ("{unix}.{ms}", 1000, True),
    ("{unix}{ms}", 1000, True),
]
PREFIXES = ["", "", "", "web-{n} ", "[worker {n}] ", "{hex} ", "10.0.{n}.7 - - "]
LEVELS = ["DEBUG", "INFO", "WARN", "ERROR"]
TEXTS = [
    *("started", "job {n} done in 12 ms", "retrying, attempt {n} of 5", 'said "stop', "a;b|c\td"),
    *("due at 2001-02-03 04:05:06", "id 1234567890", "Zürich → Genève", "# {n}", "{{'n': {n}}}"),
]
TRACES = ["\tat org.app.Main.run(Main.java:{n})", "ValueError: {n}", "", '  File "a", line {n}']


def make_times(rng):
    """Across New Year or a leap day, from a day that settles the order of day and month."""
    start = pd.Timestamp(
        rng.choice(["2022-12-31 23:50", "2024-02-28 23:00", "2021-07-19"]), tz="UTC"
    )
    gap = rng.choice([0.5, 60, 3000])
    gaps = [rng.expovariate(1 / gap) for _ in range(rng.choice([6, 30, 200]))]
    times = list(start + pd.to_timedelta(pd.Series(gaps).cumsum() - gaps[0], unit="s"))
    if rng.random() < 0.3:  # as threads write
        k = rng.randrange(1, len(times) - 1)
        times[k : k + 2] = times[k + 1], times[k]
    return times


def save(events, folder, rng):
    cuts = sorted(rng.sample(range(1, len(events)), rng.choice([0, 0, 2])))
    paths = []
    for k, (start, stop) in enumerate(zip([0, *cuts], [*cuts, len(events)], strict=True)):
        text = "\n".join(events[start:stop]) + rng.choice(["\n", ""])
        text = text.replace("\n", rng.choice(["\n", "\n", "\r\n"]))
        data = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
        paths.append(folder / f"app.log.{len(cuts) - k}")
        paths[-1].write_bytes(rng.choice([bytes, bytes, gzip.compress, bz2.compress])(data))
    return rng.sample(paths, len(paths))


@pytest.mark.parametrize("seed", range(200))
def test_log_forms_together(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    form, ticks, is_zoned = rng.choice(STAMPS)
    times = [time.floor(f"{10**6 // ticks}us") for time in make_times(rng)]
    prefix, around = rng.choice(PREFIXES), rng.choice(["{} ", "{} ", "[{}] ", "{}: ", "{} - "])
    level_form = "" if form[0] == "I" else rng.choice(["", "{} ", "[{}] ", "level={} "])
    zone = rng.choice(["UTC", "Asia/Kolkata", "America/Denver"]) if "%z" in form else "UTC"
    events, messages, levels, n_continued = [], [], [], 0
    for k, time in enumerate(times):
        words = {"n": rng.randrange(200), "hex": f"a{rng.getrandbits(24):06x}"}
        local = time.tz_convert(zone)
        parts = {"ms": f"{time.microsecond // 1000:03}", "unix": int(time.timestamp())}
        stamp = local.strftime(form.format(day=local.day, **parts))
        levels.append(rng.choice(LEVELS))
        text = TEXTS[k] if k < 3 else rng.choice(TEXTS)
        trace = rng.choices(TRACES, k=rng.choice([0, 0, 0, 1, 8]))
        rest = level_form.format(levels[-1]) + "\n".join([text, *trace]).format(**words)
        events.append(prefix.format(**words) + around.format(stamp) + rest)
        messages.append((prefix.format(**words) + rest).strip())
        n_continued += sum(map(bool, trace))
    paths = save(events, tmp_path, rng)
    monkeypatch.setattr(inputs, "_BLOCK", rng.choice([500, 1 << 20]))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = read_table(paths, year=times[0].year)

    found = table.time.dt.tz_convert("UTC") if is_zoned else table.time.dt.tz_localize("UTC")
    assert sorted(zip(found, table.message, strict=True)) == sorted(
        zip(times, messages, strict=True)
    )
    assert f"; {n_continued:,} line" in table.attrs["notes"][0]
    if level_form:
        assert sorted(zip(found, table.level, strict=True)) == sorted(
            zip(times, levels, strict=True)
        )
