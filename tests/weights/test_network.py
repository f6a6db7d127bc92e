import numpy as np
import pytest

from tests.support.toy import forests_of, settings_of, untrained


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_a_network_that_has_learned_nothing_weighs_a_words_tags_by_a_power_of_the_lexicon(power):
    """A sentence of one word has one path for each tag, so two such sentences differ only in the lexicon's weights."""
    model = untrained(settings_of("tagger-context", {"network.lexicon_weight": power, "model.spread": 0.0}))
    log_posteriors, log_weights = [], []
    for sentences in ([["flies"]], [["time"]]):
        forests = forests_of(model, sentences)
        of_words = forests.edges["left"] < 0
        tags = forests.nodes["symbol"][forests.parents()[of_words]]
        posterior = model.members["network"].factor(sentences, forests).marginals().posterior
        log_posteriors.append(np.log(posterior[of_words]))
        log_weights.append(np.log(model.grammar.lexicon.candidates(sentences, every_tag=True).weight[0, tags]))
    by_lexicon = np.subtract(*log_weights)
    assert np.ptp(by_lexicon) > 1
    assert np.ptp(np.subtract(*log_posteriors) - power * by_lexicon) < 1e-3
