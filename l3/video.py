"""Frames as a driver delivers them in, and video formats out, one frame after another."""

from l3.finish import Finish
from l3.pipeline.finished_stream import Steering
from l3.pipeline.stream_layout import Statistics
from l3.pipeline.video import VideoRenderer

__all__ = ["Finish", "Statistics", "Steering", "VideoRenderer"]
