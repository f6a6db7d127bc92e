"""Raw English, from lines to sentences to tokens. syntok does the first cut, and these files mend it."""
