"""Small made-up streams, and what to read off the stages' output."""

from ntripkit import rtcm
from ntripkit.gnss.systems import System
from ntripkit.gnss.timescales import WEEK_S, system_epoch
from ntripkit.pipeline.stages.chain import build_chain
from ntripkit.pipeline.stages.settings import StageSettings
from ntripkit.rtcm.masks import OBSERVATION_SYSTEMS

START_S = 2300 * WEEK_S + 100_000
RANGE_M = 21_000_000.0
POSITION = rtcm.encode(
    rtcm.StationPosition(
        station_id=5, gps=True, glonass=True, galileo=True, ecef_x_m=4e6, ecef_y_m=1e6, ecef_z_m=4.85e6
    )
)


def chain(**keys):
    return build_chain(StageSettings(**keys), "TEST")


def feed(stage, frames):
    return [out for frame in frames for out in stage.feed(frame)]


def through(frames, **keys):
    stage = chain(**keys)
    return feed(stage, frames) + stage.flush()


def cell(satellite="G01", signal="1C", drift_m=1.0, lock_s=100.0, **changes):
    values = rtcm.Observation(satellite, signal, RANGE_M, RANGE_M + drift_m, 12.5, None, lock_s, False, 45.0)
    return values._replace(**changes)


def msm(second, *cells, kind=7, more_follows=False):
    messages = rtcm.build_msm(
        cells, kind=kind, gps_s=START_S + second, glonass_channels={"R01": -4}, more_follows=more_follows
    )
    return list(map(rtcm.encode, messages))


def legacy(second, number=1004, more_follows=False, drift_m=1.0, lock_s=100.0):
    system = OBSERVATION_SYSTEMS[number]
    satellite = rtcm.LegacySatellite(
        satellite=f"{system.letter}01",
        glonass_channel=-4 if system is System.GLONASS else None,
        l1_pseudorange_m=RANGE_M,
        l1_phaserange_m=RANGE_M + drift_m,
        l1_lock_time_s=lock_s,
    )
    epoch_s = system_epoch(system, START_S + second)
    return rtcm.encode(
        rtcm.LegacyObservations(
            type=number, epoch_s=epoch_s, more_follows=more_follows, satellites=[satellite]
        )
    )


def epoch(second, layout):
    """The frames of a layout such as "1077 1087.", in which a full stop ends the epoch."""
    frames = []
    for word in layout.split():
        number, more = int(word[:4]), not word.endswith(".")
        if number == 1005:
            frames.append(POSITION)
        elif number < 1070:
            frames.append(legacy(second, number, more))
        else:
            satellite = OBSERVATION_SYSTEMS[number].letter + "01"
            frames += msm(
                second,
                cell(satellite, "2I" if number // 10 == 112 else "1C"),
                kind=number % 10,
                more_follows=more,
            )
    return frames


def epochs(count, layout):
    return [frame for second in range(count) for frame in epoch(second, layout)]


def layout_of(frames):
    return " ".join(f"{frame.type}{'.' * frame.ends_epoch}" for frame in frames)
