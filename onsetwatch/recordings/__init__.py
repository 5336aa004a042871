"""Opens EEG files, and finds them in folders."""

from onsetwatch.recordings.folders import find_recordings
from onsetwatch.recordings.opening import open_recording
from onsetwatch.recordings.recording import ArrayRecording, Channel, Recording

__all__ = ["ArrayRecording", "Channel", "Recording", "find_recordings", "open_recording"]
