"""CTC beam search for speech, with the interface and the results of pyctcdecode 0.5.0.

It differs from pyctcdecode in these ways:

- Without `unigrams`, all of the model's words are known. A KenLM file built with `-v` lists none.
- The log-softmax is in float32, and sums are in float64. Scores agree to about 1e-5, so hypotheses
  that tie within that can change places.
- Logits are taken for probabilities if none is negative and each frame's sum is within 0.01 of 1.
  A stream decides on its first chunk.
- States are tuples, or a list of them for several models. A `kenlm.State` is refused.
- A subclass with its own `score` or `score_partial_token` is refused, as the compiled search could
  not call it. So is an object that only imitates `kenlm.Model`.
- Private functions, `Beam` and `_kenlm_model` are not there; a `LanguageModel` has `model`. Make a
  `HotwordScorer` with `build_scorer`.
- A tab or U+3000 in a label ends no word, and here not for hotwords or `prune_history` either.
- `unigrams.txt` is UTF-8 on every system, unless `unigram_encoding` names another.
- `load_from_hf_hub` fetches only the decoder's files, into the hub's own cache.
- NaN, infinity, a wrong width, transposed logits and a missing blank raise `InputError`.

Its quirks are kept, since they change results. An utterance that ends in a space scores one more,
unknown, word. A BPE label that ends in ▁ makes the next piece that is tried start a word, whichever
hypothesis that piece extends.

The limits are a `beam_width` of 100,000, 2^24 pairs of a hypothesis and a label in one frame, 2^20
labels and 32 models. A word of over 1,024 bytes is unknown unless it is among the unigrams.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from lmcore.lazy import lazy_exports

if TYPE_CHECKING:
    from lmcore_ctc.alphabet import Alphabet
    from lmcore_ctc.decoder import BeamSearchDecoderCTC, build_ctcdecoder
    from lmcore_ctc.language_model import LanguageModel, MultiLanguageModel
    from lmcore_ctc.streaming import Stream
    from lmcore_ctc.word_errors import word_error_rate
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "alphabet": "Alphabet",
            "decoder": "BeamSearchDecoderCTC build_ctcdecoder",
            "language_model": "LanguageModel MultiLanguageModel",
            "streaming": "Stream",
            "word_errors": "word_error_rate",
        },
    )

__all__ = [
    "Alphabet",
    "BeamSearchDecoderCTC",
    "LanguageModel",
    "MultiLanguageModel",
    "Stream",
    "build_ctcdecoder",
    "install",
    "word_error_rate",
]

_PYCTCDECODE_MODULES = "alphabet", "constants", "decoder", "language_model"


def install() -> None:
    """From now on, in this process, `import pyctcdecode` gives this package.

    Its callers also look for `kenlm`. If that is not installed, it becomes `lmcore.compat.kenlm`.
    """
    import importlib
    import importlib.util

    from lmcore import compat

    modules = {f"pyctcdecode.{name}": f"{__name__}.{name}" for name in _PYCTCDECODE_MODULES}
    compat.stand_in("pyctcdecode", "0.5.0", {"pyctcdecode": __name__, **modules})
    for module in modules.values():  # as there, importing the package gives these as attributes
        importlib.import_module(module)
    if importlib.util.find_spec("kenlm") is None:
        compat.install()
