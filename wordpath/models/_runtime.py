"""Opening ONNX files, and checking what they are given."""

import os
from pathlib import Path

import numpy as np
from onnxruntime import InferenceSession, SessionOptions

from wordpath._arrays import Floats
from wordpath._errors import InputError

_MOST_DEFAULT_THREADS = 4  # one utterance is too small a job for more


def open_session(path: Path, threads: int | None) -> InferenceSession:
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = min(cores or 1, _MOST_DEFAULT_THREADS)
    if not isinstance(threads, int) or threads < 1:
        raise InputError(f"threads must be a whole number, 1 or more, not {threads!r}.")
    options = SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 4
    # Lengths differ from run to run, so a memory plan would be kept for each and never reused.
    options.enable_mem_pattern = False
    # Workers sleep between runs; spinning would burn a core while a stream waits for audio.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    try:
        return InferenceSession(str(path), options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no other base
        raise InputError(f"onnxruntime cannot load {path}: {error}") from error


def checked_samples(samples: Floats) -> Floats:
    samples = np.asarray(samples, np.float32)
    if samples.ndim != 1 or not np.isfinite(samples).all():
        raise InputError(
            f"log_probs takes one channel of finite samples; these have shape {samples.shape}"
            f"{'' if samples.ndim != 1 else ' and hold NaN or infinity'}."
        )
    return samples
