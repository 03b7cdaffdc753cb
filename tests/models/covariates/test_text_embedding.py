import numpy as np
import pytest
import tokenizers
import torch
import transformers

from ratefield.models.covariates.text_embedding import transformer_embedding


@pytest.mark.parametrize(("dtype", "pad"), [(torch.bfloat16, "?"), (torch.float32, None)])
def test_half_precision_and_no_pad_token(tmp_path, dtype, pad):
    words = {"?": 0, "busy": 1, "quiet": 2, "lane": 3}
    splitter = tokenizers.Tokenizer(tokenizers.models.WordLevel(words, "?"))
    splitter.pre_tokenizer = tokenizers.pre_tokenizers.Whitespace()
    transformers.PreTrainedTokenizerFast(tokenizer_object=splitter, pad_token=pad).save_pretrained(tmp_path)
    torch.manual_seed(0)
    settings = transformers.GPT2Config(vocab_size=4, n_embd=8, n_layer=1, n_head=2, bos_token_id=0, eos_token_id=0)
    network = transformers.GPT2Model(settings).to(dtype).eval()
    network.save_pretrained(tmp_path)
    texts = ["busy lane", "quiet", "quiet lane", ""]
    vectors = transformer_embedding(texts, str(tmp_path))
    for text, vector in zip(texts[:3], vectors, strict=False):
        alone = network.float()(torch.tensor([[words[word] for word in text.split()]])).last_hidden_state[0].mean(0)
        np.testing.assert_allclose(vector, (alone / alone.norm()).detach(), atol=1e-5)
    assert not vectors[3].any()
