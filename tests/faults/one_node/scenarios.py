from tests.faults.one_node import crowds, descriptors, half_open, recordings

SCENARIOS = {
    scenario.__name__: scenario
    for scenario in (
        half_open.half_open_rovers,
        half_open.half_open_base,
        half_open.half_open_source,
        half_open.half_open_sink,
        crowds.reconnect_storm,
        crowds.slow_logins,
        descriptors.no_descriptors,
        recordings.full_disk,
        recordings.stop_while_waiting_for_disk,
        recordings.clock_steps,
        recordings.killed_while_recording,
    )
}
