"""A model and sentences to trees or tags: forests, then the members' votes, then a decoder, then the results."""
