"""The decoder, with the methods and the results of pyctcdecode 0.5.0's."""

from __future__ import annotations

import os
import weakref
from collections.abc import Iterable
from typing import Any, ClassVar

from lmcore.errors import InputError, file_error, require, warn, whole_number
from lmcore.output import StrPath, as_path, atomic_write
from lmcore.threads import thread_count
from lmcore_ctc import checks, folders
from lmcore_ctc.alphabet import Alphabet
from lmcore_ctc.constants import (
    DEFAULT_ALPHA,
    DEFAULT_BEAM_WIDTH,
    DEFAULT_BETA,
    DEFAULT_HOTWORD_WEIGHT,
    DEFAULT_MIN_TOKEN_LOGP,
    DEFAULT_PRUNE_BEAMS,
    DEFAULT_PRUNE_LOGP,
    DEFAULT_SCORE_LM_BOUNDARY,
    DEFAULT_UNK_LOGP_OFFSET,
)
from lmcore_ctc.coverage import check_coverage
from lmcore_ctc.language_model import (
    AbstractLanguageModel,
    LanguageModel,
    MultiLanguageModel,
    members_of,
)
from lmcore_ctc.logits import as_frames, checked_batch
from lmcore_ctc.runner import Runner
from lmcore_ctc.search import Frames, LMState, OutputBeam, OutputBeamMPSafe, Searcher, WordFrames
from lmcore_ctc.settings import Settings, checked_settings
from lmcore_ctc.streaming import Stream
from lmcore_ctc.text_files import read_alphabet

__all__ = [
    "BeamSearchDecoderCTC",
    "Frames",
    "LMState",
    "OutputBeam",
    "OutputBeamMPSafe",
    "WordFrames",
    "build_ctcdecoder",
]


class BeamSearchDecoderCTC:
    """Turns logits into text. Threads may share a decoder, and it survives fork and pickling.

    The decoding methods take these settings:

    beam_width       the most hypotheses that are kept after each frame
    beam_prune_logp  a hypothesis is dropped when it falls this far behind the best
    token_min_logp   a label that is less likely than this is not tried, unless it is the best
    prune_history    of hypotheses that end in the same few words, keep only the best
    hotwords         words to favour, by `hotword_weight` each; the model need not know them
    lm_start_state   the state of an earlier beam, to go on from its words

    Results depend on neither threads nor batching. A process that was not forked from this one
    opens the model again when it unpickles the decoder, so send it there only once.
    """

    # transformers reads these three, `_model_key` and `_alphabet`.
    model_container: ClassVar[dict[bytes, AbstractLanguageModel | None]] = {}
    _ALPHABET_SERIALIZED_FILENAME = folders.ALPHABET
    _LANGUAGE_MODEL_SERIALIZED_DIRECTORY = folders.LANGUAGE_MODEL

    def __init__(
        self,
        alphabet: Alphabet,
        language_model: AbstractLanguageModel | None = None,
        *,
        threads: int | None = None,
    ) -> None:
        """`threads` are for batches; by default, every core that the process may use."""
        if not isinstance(alphabet, Alphabet):
            raise InputError("make the alphabet with Alphabet.build_alphabet(labels)")
        self._alphabet = alphabet
        self._set_up(language_model, thread_count(threads))
        for member in members_of(language_model):
            check_coverage(alphabet.letters, member.unigrams.sample)
        if language_model is not None and not alphabet.is_bpe and " " not in alphabet.labels:
            warn(
                "no label ends a word, so the language model takes each utterance as one word; "
                'write the label that comes between words as " " or |'
            )

    def decode(
        self,
        logits: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: Any = None,
    ) -> str:
        """The best text for logits or probabilities of the shape (frames, labels)."""
        pruning = beam_width, beam_prune_logp, token_min_logp, True
        settings = self._settings(*pruning, hotwords, hotword_weight, lm_start_state)
        clips = [as_frames(logits, self._alphabet)]
        return self._runner.search(clips, settings, 1, Searcher.texts)[0]

    def decode_beams(
        self,
        logits: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: Any = None,
    ) -> list[OutputBeam]:
        """The hypotheses, best first: (text, state, [(word, (start, end))], acoustic, total)."""
        pruning = beam_width, beam_prune_logp, token_min_logp, prune_history
        settings = self._settings(*pruning, hotwords, hotword_weight, lm_start_state)
        clips = [as_frames(logits, self._alphabet)]
        return self._runner.search(clips, settings, settings.beam_width, Searcher.beams_with_states)

    def decode_batch(
        self,
        pool: Any = None,
        logits_list: Any = None,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        *,
        lengths: Any = None,
    ) -> list[str]:
        """`decode` for a list of logits, or for a padded array and each utterance's length.

        The work is done by threads. `pool` is not used, and may be left out.
        """
        pruning = beam_width, beam_prune_logp, token_min_logp, True
        settings = self._settings(*pruning, hotwords, hotword_weight)
        utterances = checked_batch(pool if logits_list is None else logits_list, lengths)
        return self._runner.search_batch(utterances, settings, 1, Searcher.texts)

    def decode_beams_batch(
        self,
        pool: Any = None,
        logits_list: Any = None,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        *,
        lengths: Any = None,
        nbest: int | None = None,
    ) -> list[list[OutputBeamMPSafe]]:
        """`decode_beams`, without the states, for a batch as `decode_batch` takes it.

        `nbest` leaves out all but the first few hypotheses of each utterance, which saves time.
        """
        pruning = beam_width, beam_prune_logp, token_min_logp, prune_history
        settings = self._settings(*pruning, hotwords, hotword_weight)
        utterances = checked_batch(pool if logits_list is None else logits_list, lengths)
        wanted = settings.beam_width if nbest is None else whole_number(nbest, "nbest", 1)
        wanted = min(wanted, settings.beam_width)
        return self._runner.search_batch(utterances, settings, wanted, Searcher.beams)

    def stream(
        self,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = True,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: Any = None,
    ) -> Stream:
        """Start an utterance that comes in chunks. By default it is searched as `decode` does."""
        pruning = beam_width, beam_prune_logp, token_min_logp, prune_history
        settings = self._settings(*pruning, hotwords, hotword_weight, lm_start_state)
        return Stream(self._alphabet, self._runner.new_searcher(settings))

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        lm_score_boundary: bool | None = None,
    ) -> None:
        """Change the weights that are given. Several models keep their own, as in pyctcdecode."""
        if model := self._language_model:
            model.reset_params(
                alpha=alpha,
                beta=beta,
                unk_score_offset=unk_score_offset,
                score_boundary=lm_score_boundary,
            )

    def cleanup(self) -> None:
        """Let go of the language model now, and not when the decoder is collected."""
        self.model_container.pop(self._model_key, None)
        self._runner.drop_searchers()

    @classmethod
    def clear_class_models(cls) -> None:
        """Take the language model from every decoder."""
        cls.model_container.clear()

    def save_to_dir(self, filepath: StrPath) -> None:
        """Add `alphabet.json` and `language_model/` to a folder.

        A model from an .arpa, .bin, .binary or .lm file is copied, and any other is written as
        ARPA. pyctcdecode opens all of these but .lm. A model that is already there is never
        replaced.
        """
        folder, model = as_path(filepath), self._language_model
        if model is not None:
            model.save_to_dir(folder / folders.LANGUAGE_MODEL)
        elif (folder / folders.LANGUAGE_MODEL).exists():
            raise InputError(f"{folder} holds another decoder's model; save to another folder")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise file_error("write", folder, error) from None
        with atomic_write(folder / folders.ALPHABET) as file:
            file.write(self._alphabet.dumps().encode())

    @staticmethod
    def parse_directory_contents(filepath: StrPath) -> dict[str, str | None]:
        """The paths of the parts of a saved decoder."""
        return folders.decoder_files(filepath)

    @classmethod
    def load_from_dir(
        cls, filepath: StrPath, unigram_encoding: str | None = None, *, threads: int | None = None
    ) -> BeamSearchDecoderCTC:
        """Open a folder that `save_to_dir` wrote, here or in pyctcdecode."""
        folder = cls.parse_directory_contents(filepath)["language_model"]
        alphabet = read_alphabet(os.path.join(filepath, folders.ALPHABET))
        model = LanguageModel.load_from_dir(folder, unigram_encoding) if folder else None
        return cls(alphabet, model, threads=threads)

    @classmethod
    def load_from_hf_hub(
        cls, model_id: str, cache_dir: str | None = None, **kwargs: Any
    ) -> BeamSearchDecoderCTC:
        """Fetch a repository's decoder. Other arguments go to the hub's `snapshot_download`."""
        kwargs.setdefault("allow_patterns", [folders.ALPHABET, f"{folders.LANGUAGE_MODEL}/*"])
        hub = require("huggingface_hub", "hub")
        return cls.load_from_dir(hub.snapshot_download(model_id, cache_dir=cache_dir, **kwargs))

    def __getstate__(self) -> tuple[dict[str, Any], AbstractLanguageModel | None, int]:
        kept = {n: value for n, value in vars(self).items() if n not in ("_runner", "_model_key")}
        return kept, self._language_model, self._runner.threads

    def __setstate__(self, state: tuple[dict[str, Any], AbstractLanguageModel | None, int]) -> None:
        kept, language_model, threads = state
        vars(self).update(kept)
        self._set_up(language_model, threads)

    def _set_up(self, language_model: AbstractLanguageModel | None, threads: int) -> None:
        self._runner, self._model_key = Runner(self._alphabet, threads), os.urandom(16)
        self.model_container[self._model_key] = language_model
        weakref.finalize(self, self.model_container.pop, self._model_key, None)

    @property
    def _language_model(self) -> AbstractLanguageModel | None:
        try:
            return self.model_container[self._model_key]
        except KeyError:
            raise InputError("this decoder was cleaned up; build another") from None

    @property
    def _idx2vocab(self) -> dict[int, str]:
        """Programs written for pyctcdecode read this, and `_is_bpe`."""
        return dict(enumerate(self._alphabet.labels))

    @property
    def _is_bpe(self) -> bool:
        return self._alphabet.is_bpe

    def _settings(self, *arguments: Any) -> Settings:
        return checked_settings(members_of(self._language_model), *arguments)


def build_ctcdecoder(
    labels: Iterable[str],
    kenlm_model_path: Any = None,
    unigrams: Iterable[str] | None = None,
    alpha: float = DEFAULT_ALPHA,
    beta: float = DEFAULT_BETA,
    unk_score_offset: float = DEFAULT_UNK_LOGP_OFFSET,
    lm_score_boundary: bool = DEFAULT_SCORE_LM_BOUNDARY,
    *,
    threads: int | None = None,
) -> BeamSearchDecoderCTC:
    """A decoder for logits whose columns have these labels.

    `kenlm_model_path` is any file that lmcore opens, an `lmcore.Model`, a list of those, or None.
    The other arguments are those of `LanguageModel`, and apply to each model.

    A list gives the mean of the models' scores. For weights that differ between them, give
    `BeamSearchDecoderCTC` a `MultiLanguageModel`. If the labels' case or script keeps half of the
    model's words from being spelled there is a warning, and at 98% an error.
    """
    alphabet, model = Alphabet.build_alphabet(labels), None
    sources = kenlm_model_path if isinstance(kenlm_model_path, list | tuple) else [kenlm_model_path]
    if kenlm_model_path is not None:
        words = None if unigrams is None else checks.collection(unigrams, "unigrams")
        weights = alpha, beta, unk_score_offset, lm_score_boundary
        members = [LanguageModel(source, words, *weights) for source in sources]
        model = members[0] if len(members) == 1 else MultiLanguageModel(members)
    return BeamSearchDecoderCTC(alphabet, model, threads=threads)
