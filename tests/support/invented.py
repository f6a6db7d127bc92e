"""Corpora in invented languages, in which the right tokens are known by construction."""

from random import Random

# In each vocabulary, the last item is the stop.
HAN = ["山", "河水", "小鸟", "飞", "看见", "大森林", "猫", "学生", "。"]
SYLLABLES = ["ta", "mi ko", "lu", "ren so ba", "vi", "na du", "."]


def invented_sentences(vocabulary, count, seed):
    random = Random(seed)
    return [[*random.choices(vocabulary[:-1], k=random.randint(3, 7)), vocabulary[-1]] for _ in range(count)]


def trees_of(sentences):
    return "".join(f"(S {' '.join(f'(W {word})' for word in words)})\n" for words in sentences)


def conllu_of(sentences):
    """With no `# text`, and with no space before the last token. A token such as `du=de+le` has several words, and
    no space follows one that ends with `|`.
    """
    rows = []
    for tokens in sentences:
        number = 1
        for place, token in enumerate(tokens):
            form, _, expansion = token.partition("=")
            misc = "SpaceAfter=No" if place == len(tokens) - 2 or form.endswith("|") else "_"
            words = expansion.split("+") if expansion else [form.rstrip("|")]
            if expansion:
                rows.append(_row(f"{number}-{number + len(words) - 1}", form, "_", misc))
            for word in words:
                rows.append(_row(number, word, "X", "_" if expansion else misc))
                number += 1
        rows.append("\n")
    return "".join(rows)


def _row(number, form, tag, misc):
    return f"{number}\t{form}\t_\t{tag}\t_\t_\t_\t_\t_\t{misc}\n"
