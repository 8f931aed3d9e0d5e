"""Decode an utterance while it is being spoken."""

from __future__ import annotations

import threading
from typing import Any

from lmcore.errors import InputError
from lmcore_ctc.alphabet import Alphabet
from lmcore_ctc.logits import as_frames, value_fault
from lmcore_ctc.search import OutputBeam, Searcher


class Stream:
    """One utterance, fed in chunks. Make one with the decoder's `stream`."""

    def __init__(self, alphabet: Alphabet, searcher: Searcher) -> None:
        self._alphabet, self._searcher = alphabet, searcher
        self._no_frames = [as_frames([], alphabet)]
        self._finished = False
        self._lock = threading.Lock()  # one thread may read the text while another feeds

    def feed(self, logits: Any) -> None:
        """Take the next frames. A chunk of bad logits is refused, and changes nothing."""
        frames = as_frames(logits, self._alphabet)
        with self._lock:
            if self._finished:
                raise InputError("this stream is finished; start another with the decoder's stream")
            if fault := value_fault(frames, self._searcher.frames_done):
                raise InputError(fault)
            self._searcher.run([frames], 0, ends=False)

    @property
    def text(self) -> str:
        """The best text so far. Its last word may be unfinished, and any word may yet change."""
        with self._lock:
            if not self._finished:
                self._searcher.run(self._no_frames, 1, ends=False)
            return self._searcher.texts()[0]

    def finish(self) -> str:
        """End the utterance, and return what `decode` gives for all its frames."""
        self._end()
        return self.text

    def finish_beams(self) -> list[OutputBeam]:
        """End the utterance, and return what `decode_beams` gives with the same settings.

        For the defaults of `decode_beams`, start the stream with `prune_history=False`.
        """
        self._end()
        return self._searcher.beams_with_states()

    def _end(self) -> None:
        with self._lock:
            if not self._finished:
                self._finished = True
                self._searcher.run(self._no_frames, self._searcher.settings.beam_width)
