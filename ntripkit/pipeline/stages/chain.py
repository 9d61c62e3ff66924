"""Puts the stages that the settings ask for in order."""

from collections.abc import Sequence

from ntripkit.pipeline.stages.settings import StageSettings
from ntripkit.pipeline.stages.stage import Stage
from ntripkit.rtcm.frame import Frame


class Chain:
    """Stages in a row, as one."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = stages

    def feed(self, frame: Frame) -> list[Frame]:
        frames = [frame]
        for stage in self._stages:
            frames = [out for each in frames for out in stage.feed(each)]
        return frames

    def flush(self) -> list[Frame]:
        frames: list[Frame] = []
        for stage in self._stages:
            frames = [out for each in frames for out in stage.feed(each)] + stage.flush()
        return frames


def build_chain(settings: StageSettings, name: str) -> Stage:
    """The stages for one base's stream, which log as `name`. Another base needs another chain."""
    return Chain([])
