"""Frames as a driver delivers them in, and video formats out, one frame after another."""

from l3.pipeline.video import Statistics, VideoRenderer

__all__ = ["Statistics", "VideoRenderer"]
