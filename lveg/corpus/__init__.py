"""Files to trees and tagged sentences, and back."""
