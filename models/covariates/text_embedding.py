"""Text as numbers: by runs of letters, which needs no download, or by a Transformer."""

import zlib

import numpy as np

from ratefield.data import InputError
from ratefield.data._utils.arrays import Array
from ratefield.data._utils.optional import require

# Runs of letters are hashed into this many. A judgement: fewer collide more often, and more slow the search for
# principal components.
_BUCKETS = 512
# The texts that a Transformer is given at once, and the tokens kept of each. Judgements that bound the memory.
_BATCH = 128
_MOST_TOKENS = 64


def ngram_embedding(texts: list[str]) -> Array:
    """Unit vectors that lie close together where texts share runs of three or four letters.

    Parameters
    ----------
    texts : list of str
        Case and spacing are ignored, as is anything past 500 characters.

    Returns
    -------
    ndarray of shape (texts, 512)
        Empty text gives zeros.
    """
    vectors = np.zeros((len(texts), _BUCKETS), dtype=np.float32)
    for row, text in enumerate(texts):
        padded = f" {' '.join(text.casefold().split())[:500]} "
        codes = np.array(
            [zlib.crc32(padded[i : i + n].encode()) for n in (3, 4) for i in range(len(padded) - n + 1)], dtype=np.int64
        )
        vectors[row] = np.bincount(codes % _BUCKETS, (codes >> 20) % 2 * 2 - 1.0, _BUCKETS)
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9))


def transformer_embedding(texts: list[str], source: str) -> Array:
    """Unit vectors along the mean of a Transformer's last hidden states, in single precision however it was saved.

    Parameters
    ----------
    texts : list of str
        Anything past 64 tokens is ignored.
    source : str
        A folder or a hub name. Of an encoder and decoder, the encoder is used.

    Returns
    -------
    ndarray of shape (texts, width)
        Text with no tokens gives zeros.

    Raises
    ------
    InputError
        If the Transformer cannot be loaded, or does not take text alone.
    """
    import torch

    transformers = require("transformers", "text", "A Transformer embedding")
    # torch lists its constructors once, at the first use of a default device. Loading a Transformer swaps `linspace`
    # for a while, which would keep it off that list, and so off the GPU, for good.
    with torch.device("cpu"):
        torch.empty(0)
    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(source)
        network = transformers.AutoModel.from_pretrained(source).float()
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Transformer could be loaded from {source!r}. Give a folder or hub name, or embedding=ngrams."
        ) from error
    encoder = network.get_encoder() if network.config.is_encoder_decoder else network
    vectors: dict[int, Array] = {}
    try:
        tokens = tokenizer(texts, truncation=True, max_length=min(_MOST_TOKENS, tokenizer.model_max_length))[
            "input_ids"
        ]
        lengths = np.array([len(own) for own in tokens])
        # Texts of one length go together, so that none needs padding, for which many tokenizers have no token.
        for length in np.unique(lengths[lengths > 0]):
            rows = np.flatnonzero(lengths == length)
            for batch in np.split(rows, range(_BATCH, len(rows), _BATCH)):
                ids = torch.tensor([tokens[row] for row in batch])
                with torch.no_grad():
                    states = encoder(input_ids=ids, attention_mask=torch.ones_like(ids)).last_hidden_state
                vectors.update(
                    zip(batch, torch.nn.functional.normalize(states.mean(dim=1)).numpy(force=True), strict=True)
                )
        nothing = np.zeros_like(vectors[min(vectors)])
    except (ValueError, TypeError, IndexError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"The Transformer {source!r} cannot embed these texts. Give a text model with its own tokenizer, or "
            "embedding=ngrams."
        ) from error
    return np.stack([vectors.get(row, nothing) for row in range(len(texts))])
