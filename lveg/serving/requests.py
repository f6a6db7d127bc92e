"""These are the bodies of the server's requests. Their descriptions become its OpenAPI document."""

from typing import Annotated, Literal, Self

from pydantic import Base64Bytes, BaseModel, ConfigDict, Field, model_validator

from lveg.limits import MAX_SERVED_KBEST

Token = Annotated[str, Field(min_length=1)]
Words = Annotated[list[Token], Field(min_length=1)]
Position = Annotated[int, Field(ge=0)]
ListLength = Annotated[int, Field(ge=1, le=MAX_SERVED_KBEST)]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class SentencesRequest(_Body):
    """Give either raw text or tokens."""

    text: str | None = Field(default=None, description="Raw text, which the model's tokenizer splits")
    tokens: list[Words] | None = Field(default=None, description="A list of tokens for each sentence")
    confidence: bool = Field(default=False, description="Add each tree's log probability, or each tag's posterior")

    @model_validator(mode="after")
    def _has_one_input(self) -> Self:
        if (self.text is None) == (self.tokens is None):
            raise ValueError('give either "text" or "tokens"')
        return self


class TagRequest(SentencesRequest):
    """Give either raw text or tokens. A model that reads further columns needs tokens with their features."""

    features: list[list[Words]] | None = Field(
        default=None, description="For each sentence, a list of its words' values in each column of data.features"
    )

    @model_validator(mode="after")
    def _has_features_for_its_tokens(self) -> Self:
        if self.features is not None and (self.tokens is None or len(self.features) != len(self.tokens)):
            raise ValueError('"features" needs "tokens", and one list of columns for each sentence')
        return self


class ParseRequest(SentencesRequest):
    """Give either raw text or tokens. The other fields are the flags of `lveg parse`."""

    kbest: ListLength | None = Field(default=None, description="Add a list of so many trees")
    by: Literal["decoder", "probability"] = Field(default="decoder", description="Which trees are the best")
    marginals: bool = Field(default=False, description="Add the posterior of every labelled span")
    full: bool = Field(default=False, description="Add function tags and empty elements")
    heads: bool = Field(default=False, description="Add each constituent's head word, by the rules for Penn's labels")


class Bracket(_Body):
    """A bracket is over the words from `start` up to `end`, counted from 0. With no label, it stands for any."""

    start: Position
    end: Position
    label: Token | None = None


class Phrase(_Body):
    start: Position
    end: Position
    label: Token


class Analysis(_Body):
    """An analysis is a tree as its words' tags and its phrases below the root, parents first."""

    tags: Words
    constituents: list[Phrase]


class CorrectionRequest(_Body):
    """Parse one sentence again under some corrections."""

    words: Words
    tags: list[Token | None] | None = Field(default=None, description="For each word, its tag or null")
    require: list[Bracket] = []
    forbid: list[Bracket] = []
    base: Analysis | None = Field(default=None, description="A tree to keep, but where it is corrected")
    fill: bool = Field(default=True, description="Whether the parser may add phrases to the base there")
    kbest: ListLength | None = None


class TreebankRequest(_Body):
    file: Base64Bytes = Field(description="The bytes of a bracketed treebank, in base 64")


class MendedTree(Analysis):
    sentence: Position = Field(description="The tree's number, as /check gave it")


class MendRequest(TreebankRequest):
    trees: list[MendedTree]
