import pytest

CAR_PARK = "--model population --count Occupancy --where SystemCodeNumber="


@pytest.mark.parametrize(
    ("name", "flags", "n_rows", "time", "unit"),
    [
        ("bellcore", "", 1001, "time", None),
        ("camtrap_detections", "--group station --mark species", 39, "time", "day"),
        ("grasshopper_spikes", "", 929, "time_us", "microsecond"),
        ("koslik_marked", "--mark mark", 947, "time", None),
        ("phuket", "--window 0 1827 --time-unit day", 1248, "time", "day"),
        ("usgs_all_week", "--mark mag", 2382, "time", "hour"),
        ("calit2_counts", "--model counts --group flow_id", 10080, "time", "hour"),
        ("major_earthquakes_annual", "--model counts", 107, "year", "year"),
        ("nab_twitter_aapl", "--model counts", 15902, "timestamp", "hour"),
        ("wwwusage", "--model population", 100, "minute", "minute"),
        ("parking_birmingham", f"{CAR_PARK}BHMBCCMKT01", 1312, "LastUpdated", "hour"),
    ],
)
def test_a_public_file_fits_as_it_is(name, flags, n_rows, time, unit, run, real_data):
    found = run(f"fit '{real_data / name}.csv' --states 1 --json {flags}").json
    assert (found["n_rows"], found["time_column"], found["time_unit"]) == (n_rows, time, unit)
    assert found["converged"]
    assert found["rates"][0] > 0


def test_negative_sizes_stop_the_run_until_they_are_skipped(run, real_data):
    command = f"fit '{real_data}/parking_birmingham.csv' {CAR_PARK}'NIA North' --states 1 --json"
    assert "line 23891 has a negative value (-3)" in run(command).error
    assert "skip 12 rows with --skip-bad-rows" in run(command).error
    assert len(run(f"{command} --skip-bad-rows").json["skipped_lines"]) >= 12
