"""Files to trees and sentences, with one file for each format. `lines.py` decodes the text for all of them."""
