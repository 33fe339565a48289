"""The files of spectrometers and streak cameras."""
