"""Denoising a signal as it arrives, with a fixed latency."""
