from lveg.networks.vocabulary import collect_vocabulary


def test_a_word_needs_two_occurrences_and_in_a_large_corpus_more(monkeypatch):
    monkeypatch.setattr("lveg.networks.vocabulary._WORDS_FOR_AN_OCCURRENCE", 100)

    def words_kept(padding):
        features = collect_vocabulary(str, [["once", *["twice"] * 2, *["thrice"] * 3], ["the"] * padding])["features"]
        return [feature[1:] for feature in features if feature[0] == "w"]

    assert words_kept(10) == ["the", "thrice", "twice"]
    assert words_kept(300) == ["the", "thrice"]
